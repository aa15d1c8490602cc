"""A Django site with django-oauth-toolkit, which keeps its database in the working directory.

    django_site.py PORT

The issuer is http://127.0.0.1:PORT/o, and the user alice has the password alice-password. /api
answers any live token with its user and scopes. The clients are in CLIENTS; a confidential one has
the secret ID-secret.
"""

import sys

import django
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from django.conf import settings
from django.core.management import call_command
from django.http import HttpRequest, JsonResponse

CLIENTS = [
    ("cli", "public", "authorization-code"),
    ("tv", "public", "urn:ietf:params:oauth:grant-type:device_code"),
    ("web", "confidential", "authorization-code"),
    ("robot", "confidential", "client-credentials"),
]

LOGIN_PAGE = """<form method="post">
{% csrf_token %}{{ form }}<input type="hidden" name="next" value="{{ next }}">
</form>"""

urlpatterns: list[object] = []


def signing_key() -> str:
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return pem.decode()


def configure(base: str) -> None:
    loaders = [
        ("django.template.loaders.locmem.Loader", {"registration/login.html": LOGIN_PAGE}),
        "django.template.loaders.app_directories.Loader",
    ]
    database = {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": "db.sqlite3",
        # Parallel tests wait for each other's writes, and nothing needs to reach the disk.
        "OPTIONS": {"transaction_mode": "IMMEDIATE", "timeout": 60, "init_command": "PRAGMA synchronous=OFF"},
    }

    settings.configure(
        SECRET_KEY="a-secret-key-for-the-rig",
        ALLOWED_HOSTS=["127.0.0.1"],
        ROOT_URLCONF=__name__,
        STATIC_URL="/static/",
        PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
        DATABASES={"default": database},
        INSTALLED_APPS=[
            "django.contrib.auth",
            "django.contrib.contenttypes",
            "django.contrib.sessions",
            "oauth2_provider",
        ],
        MIDDLEWARE=[
            "django.contrib.sessions.middleware.SessionMiddleware",
            "django.contrib.auth.middleware.AuthenticationMiddleware",
        ],
        TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates", "OPTIONS": {"loaders": loaders}}],
        OAUTH2_PROVIDER={
            "OIDC_ENABLED": True,
            "OIDC_RSA_PRIVATE_KEY": signing_key(),
            "SCOPES": {name: name for name in ("openid", "read", "write")},
            "ACCESS_TOKEN_EXPIRE_SECONDS": 300,
            "OAUTH_DEVICE_VERIFICATION_URI": f"{base}/o/device/",
            "DEVICE_FLOW_INTERVAL": 1,
        },
    )
    django.setup()


# The functions below import what can be imported only once Django is set up.


def api(request: HttpRequest) -> JsonResponse:
    from oauth2_provider.oauth2_backends import get_oauthlib_core

    is_valid, checked = get_oauthlib_core().verify_request(request, scopes=[])
    if not is_valid:
        return JsonResponse({"error": "invalid_token"}, status=401)
    return JsonResponse({"user": str(checked.user), "scopes": sorted(checked.access_token.scope.split())})


def add_routes() -> None:
    from django.contrib.auth.views import LoginView
    from django.urls import include, path
    from oauth2_provider import urls

    urlpatterns.append(path("o/", include(urls)))
    urlpatterns.append(path("accounts/login/", LoginView.as_view()))
    urlpatterns.append(path("api", api))


def populate() -> None:
    from django.contrib.auth.models import User
    from oauth2_provider.models import Application

    call_command("migrate", verbosity=0)
    User.objects.create_user("alice", "alice@example.test", "alice-password")

    for name, client_type, grant in CLIENTS:
        Application.objects.create(
            name=name,
            client_id=name,
            client_secret=f"{name}-secret",
            client_type=client_type,
            authorization_grant_type=grant,
            algorithm="RS256",
            redirect_uris="http://127.0.0.1/callback",
        )


def main(port: str) -> None:
    configure(f"http://127.0.0.1:{port}")
    add_routes()
    populate()
    call_command("runserver", f"127.0.0.1:{port}", use_reloader=False)


if __name__ == "__main__":
    main(sys.argv[1])
