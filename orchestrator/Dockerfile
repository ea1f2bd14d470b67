# All of loopbed: the orchestrator, and the web page of the runs. Build from the project's root.
ARG BASE_IMAGE=python:3.12-slim
FROM ${BASE_IMAGE}
ENV PYTHONPATH=/opt/loopbed PYTHONUNBUFFERED=1 HOME=/tmp
WORKDIR /opt
COPY constraints.txt pyproject.toml scripts/dependencies.py /opt/
RUN python3 dependencies.py > dependencies.txt \
    && python3 -m pip install --quiet --no-cache-dir --root-user-action ignore \
    --target /opt/loopbed --constraint constraints.txt --requirement dependencies.txt
COPY core node broker orchestrator analysis drills /opt/loopbed/
COPY loopbed /opt/loopbed/loopbed
COPY broker/mosquitto.conf /opt/loopbed/loopbed_core/data/broker/
RUN chmod -R a+rX /opt/loopbed/loopbed* && python3 -m compileall -q /opt/loopbed/loopbed*
WORKDIR /work
# No USER: Docker makes a missing runs/ as root, so the entry point hands it over, then drops root.
ENTRYPOINT ["python3", "-m", "loopbed.cli.compose"]
