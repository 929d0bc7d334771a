"""The memory at hand is limited by the control groups that Slurm and containers set."""

import pytest

from swpa_petsc.numerics.memory import machine_memory


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/slurm/job_7/step_0", {"slurm/job_7/memory.max": 3e8, "slurm/job_7/step_0/memory.max": "max"}),
        ("5:cpu:/\n4:memory:/slurm/uid_1/job_7", {"memory/slurm/uid_1/job_7/memory.limit_in_bytes": 3e8}),
        ("0::/outside/the/container", {"memory.max": 3e8, "another_job/memory.max": 1e8}),
    ],
)
def test_the_limit_of_this_processs_control_group_counts(tmp_path, membership, files):
    texts = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    for name, text in {**texts, "proc/self/cgroup": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert machine_memory(tmp_path) == 3e8
