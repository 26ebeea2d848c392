import platform
import subprocess
import sys

from tests.support.needs import need

COUNT_FAULTS = """
import resource, sys, threading
from aliquot.daemon.allocator import share_freed_memory
if sys.argv[1] == "shared":
    share_freed_memory()
thread = threading.Thread(target=lambda: bytearray(b"x") * 10_000_000)
thread.start()
thread.join()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
copies = [bytes([number]) * 3_000_000 for number in range(2)]
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


def page_faults(way):
    return int(subprocess.check_output([sys.executable, "-c", COUNT_FAULTS, way]))


def test_copies_of_a_result_go_to_the_pages_that_another_thread_has_freed():
    need(platform.libc_ver()[0] == "glibc", "the C library is not glibc")
    assert page_faults("shared") < page_faults("default") / 4
