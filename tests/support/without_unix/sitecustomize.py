"""With this folder on PYTHONPATH, every Python process lacks what it would lack on Windows.

The standard library starts processes in the platform's own way, so it keeps what it needs for that.
NumPy calls os.uname on Linux alone, so that stays too.
"""

import multiprocessing.heap
import multiprocessing.popen_spawn_posix
import multiprocessing.resource_tracker
import multiprocessing.synchronize
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import platformdirs  # noqa: F401 - it has code of its own for Windows

_MODULES = "fcntl grp pty pwd readline resource syslog termios tty"
_OF_OS = """chown fchmod fchown fork forkpty getegid geteuid getgid getloadavg getpgid getpriority
getuid killpg lchown mkfifo nice O_DIRECTORY O_NOFOLLOW O_NONBLOCK pread pwrite register_at_fork
sched_getaffinity sched_setaffinity setpgid setpriority setsid statvfs sync sysconf wait4"""
_OF_SIGNAL = """alarm pause pthread_kill pthread_sigmask setitimer SIG_BLOCK SIG_SETMASK SIG_UNBLOCK
SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE SIGQUIT SIGSTOP SIGUSR1 SIGUSR2"""

subprocess.signal = multiprocessing.resource_tracker.signal = SimpleNamespace(**vars(signal))
multiprocessing.heap.os = SimpleNamespace(**vars(os))
for method in ("fork", "forkserver"):
    del multiprocessing.context._concrete_contexts[method]
multiprocessing.context._default_context._default_context = multiprocessing.get_context("spawn")

sys.modules.update(dict.fromkeys(_MODULES.split()))
for module, names in (os, _OF_OS), (signal, _OF_SIGNAL):
    for name in names.split():
        delattr(module, name)

with Path(os.environ["HIDDEN_IN"]).open("a") as log:
    print(sys.orig_argv, file=log)
