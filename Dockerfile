# Any Debian or Ubuntu base with Python 3.11 or later will do: CUDA comes from pip.
ARG BASE=debian:bookworm-slim

# hadolint ignore=DL3006
FROM ${BASE}
# The base decides the versions, and its security updates would break any pin.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3 python3-venv \
    && rm -rf /var/lib/apt/lists/*

ARG EXTRAS=cuda12,cluster
COPY . /usr/src/gpuhct
RUN python3 -m venv /opt/gpuhct \
    && /opt/gpuhct/bin/pip install --no-cache-dir "/usr/src/gpuhct[${EXTRAS}]" \
    && useradd --create-home --uid 1000 gpuhct \
    && install -d -o gpuhct /data

# Apptainer mounts the user's home, whose own Python packages must not shadow these.
ENV PATH=/opt/gpuhct/bin:$PATH \
    PYTHONNOUSERSITE=1 \
    NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000
WORKDIR /data
ENTRYPOINT ["gpuhct"]
CMD ["--help"]
