FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/edgesketch && /opt/edgesketch/bin/pip install --no-cache-dir "/source[avro,msk]"
# This compiles the default kernels into the package's own folders, where any user can read them.
# Other kernels, and all of them on another CPU model, are compiled at run time.
RUN /opt/edgesketch/bin/edgesketch demo

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home edgesketch && chmod 755 /home/edgesketch
COPY --from=build /opt/edgesketch /opt/edgesketch
ENV PATH=/opt/edgesketch/bin:$PATH \
    PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/edgesketch
ENTRYPOINT ["edgesketch"]
CMD ["worker"]
