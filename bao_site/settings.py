"""Django's settings. docs/operations.md and docs/install.md list the variables behind them."""

import os
from datetime import timedelta
from importlib.resources import files

import django_stubs_ext

from bao_site.config import environment, exposure

django_stubs_ext.monkeypatch()  # lets annotations subscript Django's generic classes

_ASSETS_DIR = environment.PACKAGE_DIR.parent if environment.IN_CHECKOUT else environment.PACKAGE_DIR

BAO_DATA_DIR = environment.data_dir()
BAO_WORKERS: int | None = environment.pool_size()
BAO_MAX_QUEUED_RUNS = environment.max_queued_runs()
BAO_LEASE_S = environment.lease_s()
BAO_STALL_S = environment.stall_s()
BAO_BROKER_URL = environment.redis_url()
BAO_IDLE_MINUTES = environment.idle_minutes()

DEBUG = False
SECRET_KEY = environment.secret_key(BAO_DATA_DIR)
ROOT_URLCONF = "bao_site.urls"
WSGI_APPLICATION = "bao_site.wsgi.application"

# Which requests came by TLS, and from where, is settled before Django: see launch/web.py.
if _public := exposure.public_address():
    ALLOWED_HOSTS = [_public.host]
    CSRF_TRUSTED_ORIGINS = [_public.url]
    SECURE_SSL_HOST = _public.authority
    SECURE_SSL_REDIRECT = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = True
    SECURE_HSTS_SECONDS = 365 * 86_400
    SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True
else:
    ALLOWED_HOSTS = [exposure.own_address(), "localhost"]

INSTALLED_APPS = [
    "axes",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.humanize",
    "django.contrib.messages",
    "django.contrib.postgres",
    "django.contrib.sessions",
    "django.contrib.staticfiles",
    "django_htmx",
    "dramatiq_postgres.django",  # has the queues' tables
    "bao_site.backends.broker.BrokerConfig",  # before any app with actors
    "ninja",  # makes the API's docs load from this site
    "planning",
]

MIDDLEWARE = [
    "bao_site.web.middleware.health_at_any_address",
    "django.middleware.security.SecurityMiddleware",
    "bao_site.web.middleware.content_security_policy",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "bao_site.web.middleware.no_store",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.auth.middleware.LoginRequiredMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "bao_site.logins.end_when_idle",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "django_htmx.middleware.HtmxMiddleware",
    "axes.middleware.AxesMiddleware",
]

TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [_ASSETS_DIR / "templates"],
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ],
        },
    },
]

os.environ["PGDATESTYLE"] = "ISO"  # psycopg reads no other, whatever the server's default
DATABASES = {"default": environment.database()}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

STORAGES = {
    "default": environment.storage(),
    "staticfiles": {"BACKEND": "django.contrib.staticfiles.storage.StaticFilesStorage"},
}
MEDIA_ROOT = BAO_DATA_DIR / "files"  # unless BAO_STORAGE is set; never served as it is
FILE_UPLOAD_TEMP_DIR = environment.temporary_dir(BAO_DATA_DIR)
DATA_UPLOAD_MAX_NUMBER_FILES = 20_000  # a folder of DICOM has a file for each slice
# Confirming takes three fields for each of 500 structures; a study, one each for 10,000 patients.
DATA_UPLOAD_MAX_NUMBER_FIELDS = 10_100
FILE_UPLOAD_PERMISSIONS = 0o600
FILE_UPLOAD_DIRECTORY_PERMISSIONS = 0o700

STATIC_URL = "/static/"
STATICFILES_DIRS = [_ASSETS_DIR / "static", ("plotly", str(files("plotly") / "package_data"))]
WHITENOISE_USE_FINDERS = True  # serves the files where they are, with no collectstatic step

LOGIN_URL = "login"
LOGIN_REDIRECT_URL = "/"
LOGOUT_REDIRECT_URL = "login"
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": f"django.contrib.auth.password_validation.{name}Validator"}
    for name in ("UserAttributeSimilarity", "MinimumLength", "CommonPassword", "NumericPassword")
]

SESSION_EXPIRE_AT_BROWSER_CLOSE = True
SESSION_COOKIE_AGE = 2 * 86_400  # of its row, which must outlast the longest idle time

AUTHENTICATION_BACKENDS = ["bao_site.logins.ThrottledPasswords"]
AXES_FAILURE_LIMIT = 5
AXES_COOLOFF_TIME = timedelta(minutes=15)
# By name alone anybody could lock a colleague out; by address alone, a whole ward behind one.
AXES_LOCKOUT_PARAMETERS = [["username", "ip_address"]]
AXES_LOCKOUT_TEMPLATE = "locked_out.html"
AXES_RESET_ON_SUCCESS = True
AXES_RESET_COOL_OFF_ON_FAILURE_DURING_LOCKOUT = False
AXES_DISABLE_ACCESS_LOG = True  # the audit trail has the logins
AXES_SENSITIVE_PARAMETERS = ["username", "next"]  # a password typed too soon; a search

LANGUAGE_CODE = "en-gb"
USE_I18N = False
TIME_ZONE = "UTC"

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {
        "plain": {
            "class": "bao_site.config.logs.Discreet",
            "format": "%(asctime)s %(levelname)s %(name)s: %(message)s",
        },
    },
    "filters": {
        "not_health": {  # 503 is its answer throughout every start
            "()": "django.utils.log.CallbackFilter",
            "callback": lambda record: record.args != ("Service Unavailable", "/healthz"),
        },
    },
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {
        "django": {"level": "WARNING"},
        "django.request": {"level": "ERROR", "filters": ["not_health"]},  # a 404 is no news
        "pydicom": {"level": "CRITICAL"},  # its warnings quote the values of tags
        "waitress.queue": {"level": "ERROR"},  # nor is a request that waited for a thread
    },
}
