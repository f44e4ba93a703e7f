FROM node:26-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts/build.mjs scripts/
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:26-slim
ENV NODE_ENV=production
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json rules.example.yaml ./
COPY proto proto
COPY ui ui
COPY config/container.yaml /etc/tailrace/defaults.yaml
RUN ln -s /app/dist/cli/main.js /usr/bin/tailrace && install -d -o 1000 -g 1000 -m 700 /var/lib/tailrace
ENV TAILRACE_DEFAULT_STORAGE_PATH=/var/lib/tailrace
VOLUME /var/lib/tailrace
# By number, so that Kubernetes can check runAsNonRoot.
USER 1000:1000
EXPOSE 4317 4318
# 8080 is the port of a config file that names none.
HEALTHCHECK --interval=15s --timeout=5s --start-period=10s CMD ["node", "-e", "Promise.any([process.env.HEALTH_PORT ?? 4318, 8080].map(async (port) => { if (!(await fetch(`http://127.0.0.1:${port}/alive`)).ok) throw port; })).catch(() => process.exit(1))"]
ENTRYPOINT ["tailrace"]
