ARG BASE_IMAGE=debian:stable-slim
FROM $BASE_IMAGE
RUN apt-get update && apt-get install -y --no-install-recommends bird2 && rm -r /var/lib/apt/lists/* && mkdir -p /run/bird
CMD ["bird", "-f"]
