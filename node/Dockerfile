# One node. Build from the project's root.
ARG BASE_IMAGE=python:3.12-slim
FROM ${BASE_IMAGE}
ENV PYTHONPATH=/opt/loopbed PYTHONUNBUFFERED=1
COPY constraints.txt /opt/
RUN python3 -m pip install --quiet --no-cache-dir --root-user-action ignore --target /opt/loopbed \
    --constraint /opt/constraints.txt aiomqtt msgspec
COPY core/loopbed_core /opt/loopbed/loopbed_core
COPY node/loopbed_node /opt/loopbed/loopbed_node
RUN chmod -R a+rX /opt/loopbed && python3 -m compileall -q /opt/loopbed
USER 10001:10001
HEALTHCHECK --interval=2s --start-period=30s CMD ["test", "-e", "/tmp/connected"]
ENTRYPOINT ["python3", "-m", "loopbed_node", "--wait=30", "--connected-file=/tmp/connected"]
