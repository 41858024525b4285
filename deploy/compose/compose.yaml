# roa-rtr, which fetches the global RPKI, and BIRD as its router.
name: roa-rtr
services:
  roa-rtr:
    build: ../..
    image: roa-rtr
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    cap_add: [NET_BIND_SERVICE]
    volumes:
      - state:/var/lib/roa-rtr
    ports:
      - "127.0.0.1:8323:8323"
  bird:
    build:
      context: .
      dockerfile: bird.Dockerfile
    restart: unless-stopped
    depends_on: [roa-rtr]
    volumes:
      - ./bird.conf:/etc/bird/bird.conf:ro
volumes:
  state:
