"""The method of `lunar-transfer`.

`patched_conics` scans the window of dates. `mission` states the transfer under the gravity of both bodies, as a coast
between two manoeuvres, which `solvers.phases` optimises from the best of the scan.
"""

from trajopt.mission.method import Method, NlpOptions
from trajopt.solvers.lunar.mission import design

METHOD = Method(design, NlpOptions, any_model=True)
