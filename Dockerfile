FROM node:22-slim AS build
WORKDIR /build
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build
# This leaves the dependencies, Nest and the Redis client, each in its locked version.
RUN npm pkg delete devDependencies peerDependenciesMeta.ioredis && npm prune --ignore-scripts
RUN mkdir image && mv package.json node_modules dist assets image/ && chmod +x image/dist/apps/registry/muster.js

FROM node:22-slim
# A Config Server that serves a Git repository runs git, which needs the other two to reach a remote.
RUN apt-get update && apt-get install -y --no-install-recommends git openssh-client ca-certificates \
  && rm -rf /var/lib/apt/lists/*
COPY --from=build /build/image /opt/muster
RUN ln -s /opt/muster/dist/apps/registry/muster.js /usr/local/bin/muster \
  && install -d -o 1000 -g 1000 /var/lib/muster
ENV NODE_ENV=production MUSTER_STORAGE_DIR=/var/lib/muster
# An application.yml that is mounted here is read.
WORKDIR /etc/muster
# A number, so that Kubernetes can see that it is not root.
USER 1000:1000
VOLUME /var/lib/muster
EXPOSE 8761
# No shell and no npm in between, so signals reach Node.
ENTRYPOINT ["muster"]
CMD ["serve"]
