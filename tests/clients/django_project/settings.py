"""A Django site with the contrib apps, on the database that libpq's variables name."""

import os

SECRET_KEY = "not a secret"
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
DATABASES = {
    "default": {"ENGINE": "django.db.backends.postgresql", "NAME": os.environ["PGDATABASE"]}
}

CONTRIB = ["admin", "auth", "contenttypes", "flatpages", "redirects", "sessions", "sites"]
INSTALLED_APPS = [f"django.contrib.{app}" for app in CONTRIB] + os.environ["EXTRA_APPS"].split()
