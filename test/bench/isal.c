// Prints the bytes of data a second that ISA-L encodes as 4+2. Arguments: the page size and the number of rounds.
#include <isa-l/erasure_code.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  int size = atoi(argv[1]), rounds = atoi(argv[2]);
  unsigned char matrix[6 * 4], tables[32 * 4 * 2], *pages[6];
  for (int i = 0; i < 6; i++) pages[i] = memset(malloc(size), i + 1, size);
  gf_gen_cauchy1_matrix(matrix, 6, 4);
  ec_init_tables(4, 2, matrix + 16, tables);
  struct timespec start, end;
  clock_gettime(CLOCK_MONOTONIC, &start);
  for (int round = 0; round < rounds; round++) ec_encode_data(size, 4, 2, tables, pages, pages + 4);
  clock_gettime(CLOCK_MONOTONIC, &end);
  printf("%f\n", 4.0 * size * rounds / (end.tv_sec - start.tv_sec + (end.tv_nsec - start.tv_nsec) / 1e9));
}
