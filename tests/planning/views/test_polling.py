from django.test import Client

from planning.views import polling


def test_a_run_is_polled_less_often_when_many_watch(tape, patient, user, monkeypatch):
    monkeypatch.setattr(polling, "_watchers", {})
    address = f"/runs/{tape.begin(patient, user).pk}/progress/"
    for number in range(1, 17):
        watcher = Client()
        watcher.force_login(user)
        for _ in range(2):
            assert f'"every {1 if number <= 15 else 2}s"' in watcher.get(address).text
