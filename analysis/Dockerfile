# The web page of the runs. Build from the project's root.
ARG BASE_IMAGE=python:3.12-slim
FROM ${BASE_IMAGE}
ENV PYTHONPATH=/opt/loopbed PYTHONUNBUFFERED=1 HOME=/tmp
WORKDIR /opt
COPY constraints.txt pyproject.toml scripts/dependencies.py /opt/
RUN python3 dependencies.py > dependencies.txt \
    && python3 -m pip install --quiet --no-cache-dir --root-user-action ignore \
    --target /opt/loopbed --constraint constraints.txt --requirement dependencies.txt
COPY core node broker orchestrator analysis /opt/loopbed/
COPY loopbed /opt/loopbed/loopbed
RUN chmod -R a+rX /opt/loopbed/loopbed* && python3 -m compileall -q /opt/loopbed/loopbed*
USER 10001:10001
HEALTHCHECK --interval=5s --start-period=30s \
    CMD ["python3", "-Ic", "import socket; socket.create_connection(('127.0.0.1', 8765), 2)"]
ENTRYPOINT ["python3", "-m", "loopbed_analysis.web", "/runs"]
