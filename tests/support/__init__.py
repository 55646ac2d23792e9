import pytest

pytest.register_assert_rewrite("tests.support.brute_force", "tests.support.brute_force_shapes")
