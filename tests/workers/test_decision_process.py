import json
import subprocess
import sys


def test_it_ends_quietly_if_its_worker_goes_just_before_the_answer(harness, toy):
    campaign_id, service = harness.create(toy.campaign()), harness.service
    settings = service.settings.model_dump(mode="json") | {"home": str(service.home)}
    command, pipe = [sys.executable, "-m", "calibrant_workers.decision_process"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as process:
        process.stdout.close()
        for line in ({"settings": settings, "service_log": False}, ["decide", campaign_id]):
            print(json.dumps(line), file=process.stdin, flush=True)
        assert (process.stderr.read(), process.wait()) == ("", 0)
