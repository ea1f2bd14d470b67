# Mosquitto. Build from the project's root.
ARG BASE_IMAGE=python:3.12-slim
FROM ${BASE_IMAGE}
RUN test -x /usr/sbin/mosquitto || (apt-get update \
    && apt-get install -y --no-install-recommends mosquitto && rm -rf /var/lib/apt/lists/*)
ENV PYTHONPATH=/opt/loopbed
COPY core/loopbed_core /opt/loopbed/loopbed_core
COPY broker/loopbed_broker /opt/loopbed/loopbed_broker
COPY broker/mosquitto.conf /opt/loopbed/loopbed_core/data/broker/
RUN chmod -R a+rX /opt/loopbed
USER 10001:10001
HEALTHCHECK --interval=2s --start-period=30s \
    CMD ["python3", "-Ic", "import socket; socket.create_connection(('127.0.0.1', 1883), 2)"]
ENTRYPOINT ["python3", "-m", "loopbed_broker"]
