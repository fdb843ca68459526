# Any Debian or Ubuntu image will do whose python3 is 3.11 or later and can make a venv.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
# For pip: another index, or 1 to use only what `make wheels` left in dist/wheels.
ARG PIP_INDEX_URL
ARG PIP_NO_INDEX
# For the large readers, as in [netcdf,hdf5,parquet].
ARG EXTRAS
WORKDIR /source
COPY . .
# Left out: the libraries' own tests, and all of Plotly but the script that the dashboard serves.
# kubectl must suit the cluster's version, so it is taken from dist/kubectl if that is there.
RUN python3 -m venv /opt/calibrant \
    && /opt/calibrant/bin/pip install --no-cache-dir --find-links dist/wheels \
        --constraint deploy/pins.txt ".${EXTRAS}" \
    && find /opt/calibrant/lib -type d -name tests -prune -exec rm -r {} + \
    && find /opt/calibrant/lib/*/site-packages/plotly -mindepth 1 -maxdepth 1 \
        ! -name __init__.py ! -name package_data -exec rm -r {} + \
    && if [ -e dist/kubectl ]; then install -m 755 dist/kubectl /opt/calibrant/bin; fi

FROM ${BASE_IMAGE}
# Debian withdraws a package's old versions, so a pin would soon break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends mawk openssh-client rsync tini \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/* \
    && useradd --uid 10001 --user-group --create-home calibrant \
    && install -d -o calibrant -g calibrant /var/lib/calibrant
COPY --from=build /opt/calibrant /opt/calibrant
ENV PATH=/opt/calibrant/bin:$PATH CALIBRANT_HOME=/var/lib/calibrant
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /home/calibrant
VOLUME /var/lib/calibrant
EXPOSE 8000
# A model is nobody's child, so an init must reap it.
ENTRYPOINT ["tini", "--"]
CMD ["calibrant", "serve", "--host", "0.0.0.0"]
