ARG NODE_IMAGE=node:20-bookworm-slim

FROM ${NODE_IMAGE} AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund && rm -r src tsconfig.json dist/.tsbuildinfo

FROM ${NODE_IMAGE}
COPY --from=build /app /app
RUN chmod +x /app/dist/cli/main.js && ln -s /app/dist/cli/main.js /usr/local/bin/strewn && mkdir /data && chown node:node /data
# The MALLOC_ settings keep glibc from mapping and unmapping each large buffer.
ENV STREWN_DIR=/data MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456
USER node
WORKDIR /data
ENTRYPOINT ["strewn"]
CMD ["--help"]
