# One image for all eight services, and for `tercet migrate`.
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY shared shared
COPY services services
COPY deploy/tercet_cli deploy/tercet_cli
RUN python -m venv /opt/tercet \
    && /opt/tercet/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/tercet /opt/tercet
ENV PATH=/opt/tercet/bin:$PATH TERCET_HOST=0.0.0.0 TERCET_PORT=8080
RUN install -d -o 10001 -g 10001 -m 700 /var/lib/tercet
USER 10001:10001
EXPOSE 8080
HEALTHCHECK --interval=10s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/readyz')"]
ENTRYPOINT ["tercet"]
