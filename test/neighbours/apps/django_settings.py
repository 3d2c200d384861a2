"""Settings for Django's own tests, and a runner that reports their outcome to django.pl."""
import json
import os

from django.test.runner import DiscoverRunner

DATABASES = {
    alias: {
        "ENGINE": "django.db.backends.postgresql",
        "NAME": "postgres",
        "USER": os.environ["SKV_ROLE"],
        "TEST": {"NAME": "test_" + alias, "TEMPLATE": os.environ["SKV_ROLE"]},
    }
    for alias in ("default", "other")
}
SECRET_KEY = "only for tests"
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
DEFAULT_AUTO_FIELD = "django.db.models.AutoField"
TEST_RUNNER = __name__ + ".Runner"


class Runner(DiscoverRunner):
    def run_suite(self, suite, **options):
        from django.db import connection

        with connection.cursor() as cursor:
            cursor.execute(
                "SELECT DISTINCT amname FROM pg_class JOIN pg_am a ON a.oid = relam"
                " WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace"
            )
            methods = [name for (name,) in cursor.fetchall()]
        result = super().run_suite(suite, **options)

        # A subtest counts as the test that it is in.
        failed = {
            getattr(test, "test_case", test).id(): trace
            for test, trace in result.failures + result.errors
        }
        report = {"methods": methods, "run": result.testsRun, "skipped": len(result.skipped), "failed": failed}
        with open(os.environ["SKV_REPORT"], "w") as file:
            json.dump(report, file)
        return result
