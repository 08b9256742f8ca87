ARG NODE_IMAGE=node:24-bookworm-slim

FROM ${NODE_IMAGE} AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund && rm -r src scripts tsconfig.json dist/.tsbuildinfo dist/.build.json

FROM ${NODE_IMAGE}
COPY --from=build /app /app
RUN chmod +x /app/dist/cli/strewn.cjs && ln -s /app/dist/cli/strewn.cjs /usr/local/bin/strewn && mkdir /data && chown node:node /data
ENV STREWN_DIR=/data
USER node
WORKDIR /data
# SERVER_NODE_FLAGS of src/base/runtime.ts.
ENTRYPOINT ["node", "--single-threaded-gc", "--no-flush-bytecode", "--max-semi-space-size=8", "--heap-growing-percent=120", "--no-turbo-inlining", "/app/dist/cli/strewn.cjs"]
CMD ["--help"]
