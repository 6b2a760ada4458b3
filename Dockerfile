FROM python:3.11-slim AS build
RUN pip install --no-cache-dir uv && python -m venv --without-pip /opt/venv
ENV VIRTUAL_ENV=/opt/venv UV_COMPILE_BYTECODE=1 UV_NO_CACHE=1
WORKDIR /src
# The dependencies first, at their locked versions, so that a change of code reuses this layer.
COPY pyproject.toml requirements.lock ./
RUN uv pip install -r pyproject.toml -c requirements.lock
COPY README.md ./
COPY core/sabrlmm core/sabrlmm
COPY service/sabrlmm_service service/sabrlmm_service
RUN uv pip install --no-deps .

FROM build AS build-test
RUN uv pip install -r pyproject.toml --extra test -c requirements.lock

FROM python:3.11-slim AS base
# Kernels are compiled for the processor that runs them, on the first start, into this folder.
ENV PATH=/opt/venv/bin:$PATH NUMBA_CACHE_DIR=/var/cache/sabrlmm PYTHONUNBUFFERED=1
# These folders are open to any user id, since some clusters choose their own.
ENV HOME=/home/sabrlmm
RUN useradd --create-home --uid 10001 sabrlmm && install -d -o sabrlmm -m 1777 \
    /var/cache/sabrlmm $HOME $HOME/.local/share/sabrlmm
USER 10001
WORKDIR /home/sabrlmm

FROM base AS test
COPY --from=build-test /opt/venv /opt/venv
COPY --chown=sabrlmm pyproject.toml README.md conftest.py ./
COPY --chown=sabrlmm api_tests api_tests
COPY --chown=sabrlmm docs docs
COPY --chown=sabrlmm examples examples
COPY --chown=sabrlmm openapi openapi
CMD ["pytest", "api_tests"]

FROM base AS service
COPY --from=build /opt/venv /opt/venv
VOLUME /home/sabrlmm/.local/share/sabrlmm
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=300s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/health', timeout=4)"]
ENTRYPOINT ["sabrlmm"]
CMD ["serve", "--host", "0.0.0.0"]
