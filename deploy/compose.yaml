# A department on one host: the site, its workers, PostgreSQL and nginx. In this folder:
#
# 1. Put certificate.pem and key.pem in tls/, and your host's name in nginx.conf.
# 2. Write .env, readable by you alone. Any further settings go there too.
#      BAO_PUBLIC_URL=https://bao.example.org
#      BAO_SECRET_KEY=       what `openssl rand -hex 32` prints
#      POSTGRES_PASSWORD=    what `openssl rand -hex 16` prints
# 3. docker compose build && docker compose up --detach
# 4. docker compose logs web | grep Password
#    Log in as admin and change that password, since the log keeps it.
#
# Other commands run as `docker compose exec web bao doctor`.
# Patients are in the volumes `database` and `files`, which `docker compose down --volumes` deletes.
# `--scale worker=2` adds workers; divide the cores with BAO_WORKERS.
# nginx looks up the site's container once, so upgrade with `up --detach --build --force-recreate`.
# The image lacks the clients for Redis and S3.

x-bao: &bao
  image: bao-planner
  init: true
  restart: unless-stopped
  volumes:
    - files:/srv/bao
    - kernels:/var/cache/bao

x-settings: &settings
  DATABASE_URL: postgresql://bao:${POSTGRES_PASSWORD:?set it in .env}@database/bao
  BAO_STORAGE: /srv/bao
  BAO_SECRET_KEY: ${BAO_SECRET_KEY:?set it in .env}

services:
  database:
    image: postgres:17
    restart: unless-stopped
    # Otherwise its log quotes statements and rows.
    command: postgres -c log_min_error_statement=panic -c log_error_verbosity=terse
    environment:
      POSTGRES_USER: bao
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, bao]
      interval: 5s
      retries: 24

  web:
    <<: *bao
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [serve, --no-workers]
    env_file: .env
    environment:
      <<: *settings
      BAO_PUBLIC_URL: ${BAO_PUBLIC_URL:?set it in .env}
      BAO_BIND: 0.0.0.0
      BAO_PROXY: "*" # safe only while this service publishes no port
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
      start_period: 2m
    depends_on:
      database:
        condition: service_healthy

  # Until the site has migrated the database, a worker exits and is started again.
  worker:
    <<: *bao
    command: [worker]
    cpu_shares: 256 # a quarter of the site's, so that pages stay quick during a search
    env_file: .env
    environment: *settings
    depends_on: [web]

  proxy:
    image: nginx:stable
    restart: unless-stopped
    command:
      - sh
      - -c
      - >-
        sed s/127.0.0.1:8000/web:8000/ /etc/bao/nginx.conf >/etc/nginx/conf.d/default.conf
        && exec nginx -g 'daemon off;'
    ports: ["80:80", "443:443"]
    volumes:
      - ./nginx.conf:/etc/bao/nginx.conf:ro
      - ./tls:/etc/bao/tls:ro
    depends_on: [web]

volumes:
  database:
  files:
  kernels:
