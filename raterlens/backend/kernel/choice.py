"""The kernels by name. The slow path needs them too, and must not import `linking.py`."""

from raterlens.backend.kernel.likelihood import likelihood
from raterlens.backend.kernel.views import likelihood_of_views

# By the name that a `Design` gives. Each is compiled when it is first called.
KERNELS = {"general": likelihood, "views": likelihood_of_views}
