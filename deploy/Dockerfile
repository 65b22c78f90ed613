# One image for the site and its workers. From the repository's root:
#   docker build --file deploy/Dockerfile --tag bao-planner .
FROM python:3.11-slim-bookworm

WORKDIR /source
COPY requirements.txt .
RUN pip install --no-cache-dir --requirement requirements.txt
COPY . .
RUN pip install --no-cache-dir --no-deps .

# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --create-home --uid 1000 bao \
    && install --directory --owner bao --group bao --mode 700 /var/lib/bao /var/cache/bao /srv/bao
USER bao
WORKDIR /home/bao
ENV BAO_DATA_DIR=/var/lib/bao NUMBA_CACHE_DIR=/var/cache/bao

EXPOSE 8000
ENTRYPOINT ["bao"]
CMD ["serve"]
