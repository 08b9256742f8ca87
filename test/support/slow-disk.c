// Mounts a folder over itself and passes every access through, with a delay before each read and sync. The kernel turns a
// synced write into a write and a sync. Takes one command a line and answers each with a line; unmounts when its input ends.
#define _GNU_SOURCE
#define FUSE_USE_VERSION 312
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <fuse.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define AT_ONCE 256
typedef struct fuse_file_info File;

static struct fuse *mounted;
static _Atomic int delay_us, reads;

static int result(long value) { return value < 0 ? -errno : value; }
/* The working directory is the folder that the mount hides. */
static const char *hidden(const char *path) { return path[1] ? path + 1 : "."; }

static void delay(void) {
  for (int slept = 0, step; (step = delay_us - slept) > 0; slept += step) usleep(step = step < 50000 ? step : 50000);
}

static void *on_init(struct fuse_conn_info *kernel, struct fuse_config *config) {
  kernel->want |= FUSE_CAP_WRITEBACK_CACHE;
  kernel->want &= ~FUSE_CAP_AUTO_INVAL_DATA;
  kernel->max_background = kernel->congestion_threshold = AT_ONCE;
  config->kernel_cache = config->hard_remove = config->use_ino = config->nullpath_ok = 1;
  config->entry_timeout = config->attr_timeout = 3600;
  return NULL;
}

static int on_create(const char *path, mode_t mode, File *file) {
  /* The kernel reads to fill a page that is written in part, and finds the end of the file itself. */
  int fd = open(hidden(path), O_RDWR | (file->flags & (O_CREAT | O_EXCL | O_TRUNC)), mode);
  file->fh = fd;
  return fd < 0 ? -errno : 0;
}

static int on_opendir(const char *path, File *file) {
  int fd = open(hidden(path), O_RDONLY | O_DIRECTORY);
  file->fh = fd;
  return fd < 0 ? -errno : 0;
}

static int on_readdir(const char *path, void *list, fuse_fill_dir_t add, off_t at, File *file, enum fuse_readdir_flags flags) {
  DIR *folder = fdopendir(openat(file->fh, ".", O_RDONLY));
  if (!folder) return -errno;
  for (struct dirent *entry; (entry = readdir(folder));) add(list, entry->d_name, NULL, 0, 0);
  return result(closedir(folder));
}

static int on_read(const char *path, char *bytes, size_t length, off_t at, File *file) {
  reads++;
  delay();
  return result(pread(file->fh, bytes, length, at));
}

static int on_sync(const char *path, int is_data_only, File *file) {
  delay();
  return result(is_data_only ? fdatasync(file->fh) : fsync(file->fh));
}

static int on_open(const char *path, File *file) { return on_create(path, 0, file); }
static int on_release(const char *path, File *file) { return result(close(file->fh)); }
static int on_write(const char *path, const char *bytes, size_t length, off_t at, File *file) { return result(pwrite(file->fh, bytes, length, at)); }
static int on_getattr(const char *path, struct stat *into, File *file) { return result(file ? fstat(file->fh, into) : lstat(hidden(path), into)); }
static int on_truncate(const char *path, off_t size, File *file) { return result(file ? ftruncate(file->fh, size) : truncate(hidden(path), size)); }
static int on_utimens(const char *path, const struct timespec times[2], File *file) { return path ? result(utimensat(AT_FDCWD, hidden(path), times, 0)) : 0; }
static int on_mkdir(const char *path, mode_t mode) { return result(mkdir(hidden(path), mode)); }
static int on_rmdir(const char *path) { return result(rmdir(hidden(path))); }
static int on_unlink(const char *path) { return result(unlink(hidden(path))); }
static int on_rename(const char *from, const char *to, unsigned flags) { return result(renameat2(AT_FDCWD, hidden(from), AT_FDCWD, hidden(to), flags)); }
static int on_statfs(const char *path, struct statvfs *into) { return result(statvfs(".", into)); }

/* Unlike the system's own ways, this also drops pages that are mapped, as Level's tables are. */
static int drop_cache(const char *path, const struct stat *stats, int kind, struct FTW *walk) {
  if (kind == FTW_F) fuse_invalidate_path(mounted, path + 1);
  return 0;
}

static void *serve(void *unused) {
  struct fuse_loop_config *config = fuse_loop_cfg_create();
  fuse_loop_cfg_set_max_threads(config, AT_ONCE);
  fuse_loop_mt(mounted, config);
  exit(0);
}

int main(int count, char **words) {
  static const struct fuse_operations operations = {
    .init = on_init, .create = on_create, .open = on_open, .release = on_release, .read = on_read, .write = on_write,
    .fsync = on_sync, .opendir = on_opendir, .readdir = on_readdir, .releasedir = on_release, .fsyncdir = on_sync,
    .getattr = on_getattr, .truncate = on_truncate, .utimens = on_utimens, .mkdir = on_mkdir, .rmdir = on_rmdir,
    .unlink = on_unlink, .rename = on_rename, .statfs = on_statfs,
  };
  struct fuse_args none = FUSE_ARGS_INIT(1, words);
  if (count != 2 || chdir(words[1])) return perror("usage: slow-disk FOLDER"), 1;
  mounted = fuse_new(&none, &operations, sizeof operations, NULL);
  if (!mounted || fuse_mount(mounted, words[1])) return 1;
  pthread_t server;
  pthread_create(&server, NULL, serve, NULL);
  for (char line[64]; fgets(line, sizeof line, stdin); fflush(stdout)) {
    int value;
    if (sscanf(line, "delay %d", &value) == 1) delay_us = value;
    else if (line[0] == 'd') nftw(".", drop_cache, 16, FTW_PHYS);
    printf("%d\n", reads);
  }
  fuse_unmount(mounted);
  _exit(0);
}
