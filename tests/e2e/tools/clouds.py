"""Has a cloud's own library trade a token, at a stand-in service that prints what it is sent.

    clouds.py aws
    clouds.py google PROGRAM

Run it in a network namespace of its own, whose loopback interface it brings up.
"""

import fcntl
import json
import os
import socket
import struct
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl

SIOCSIFFLAGS = 0x8914
IFF_UP = 1

AWS_REPLY = """<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>
<AccessKeyId>granted</AccessKeyId><SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken>
<Expiration>2100-01-01T00:00:00Z</Expiration>
</Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>"""

GOOGLE_REPLY = json.dumps({"access_token": "granted", "token_type": "Bearer", "expires_in": 3600})


class TokenService(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["Content-Length"]))
        form = dict(parse_qsl(body.decode()))
        print(json.dumps(form), flush=True)

        reply = AWS_REPLY if "WebIdentityToken" in form else GOOGLE_REPLY
        self.send_response(200)
        self.end_headers()
        self.wfile.write(reply.encode())


def start_service() -> str:
    with socket.socket() as control:
        fcntl.ioctl(control, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))

    server = HTTPServer(("127.0.0.1", 0), TokenService)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}"


def aws_key(service: str) -> str:
    import boto3

    os.environ["AWS_ENDPOINT_URL_STS"] = service
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    return boto3.Session(region_name="us-east-1").get_credentials().access_key


def google_token(service: str, program: str) -> str:
    from google.auth import pluggable
    from google.auth.transport.requests import Request

    os.environ["GOOGLE_EXTERNAL_ACCOUNT_ALLOW_EXECUTABLES"] = "1"
    credentials = pluggable.Credentials.from_info({
        "type": "external_account",
        "audience": "//iam.googleapis.com/locations/global/workforcePools/corp/providers/sso",
        "subject_token_type": "urn:ietf:params:oauth:token-type:id_token",
        "token_url": service,
        "credential_source": {"executable": {"command": program}},
    })
    credentials.refresh(Request())
    return credentials.token


if __name__ == "__main__":
    trade = {"aws": aws_key, "google": google_token}[sys.argv[1]]
    assert trade(start_service(), *sys.argv[2:]) == "granted"
