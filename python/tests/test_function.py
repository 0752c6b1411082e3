import pytest

SAVE = """
from knothe import _function
saved = _function.save(model)
open("saved.pickle", "wb").write(saved.pickled)
print(saved.digest, model(3))
"""
LOAD = 'import pickle; print(pickle.load(open("saved.pickle", "rb"))(3))'

# Each defines model, and has one 2 that decides its value.
MODELS = {
    "a lambda with a global": "scale = 2\nmodel = lambda x: scale * x",
    "a closure": """
def make(offset):
    def shifted(x, power=3, *, sign=-1):
        return sign * (x + offset) ** power
    return shifted
model = make(2)
""",
    "helpers that call each other, and share a global": """
calls = 0
def even(n):
    global calls
    calls += 2
    return n == 0 or odd(n - 1)
def odd(n):
    return n != 0 and even(n - 1)
def model(x):
    return [even(k) for k in range(x)], calls
""",
    "a recursive closure": """
def make():
    def power(n):
        return 1 if n == 0 else 2 * power(n - 1)
    return power
model = make()
""",
    "a set and a submodule": """
import xml.sax.saxutils
wells = {"north", "south", "east", "west"}
model = lambda x: xml.sax.saxutils.escape("<" * 2) + str(len(wells)) + str("a" in {"a", "b", "c"})
""",
    "a cached helper in a partial": """
import functools
@functools.lru_cache(maxsize=None)
def series(n):
    return 1 if n == 0 else 2 + series(n - 1)
model = functools.partial(lambda x, by: by * series(x), by=5)
""",
    "a method of a dataclass": """
import abc, collections, dataclasses, enum, functools, typing
class Soil(enum.Enum):
    SAND = 1
    CLAY = 5
    def drag(self):
        return self.value + 1
Pair = collections.namedtuple("Pair", "a b")
class Well(typing.NamedTuple):
    depth: float = 4.0
class Slim:
    __slots__ = ("width",)
class Base(abc.ABC):
    @staticmethod
    def unit():
        return 7
    def flow(self, x):
        return x + self.unit()
@dataclasses.dataclass(frozen=True)
class Tank(Base):
    soil: Soil
    levels: list = dataclasses.field(default_factory=list)
    area: float = 2
    @property
    def drag(self):
        return self.soil.drag()
    @functools.cached_property
    def rim(self):
        return 9
    def flow(self, x):
        other, slim = dataclasses.replace(self, levels=[1]), Slim()
        slim.width = Well().depth + Pair(1, 3).b
        return super().flow(x) * other.area * self.drag * self.rim + slim.width + len(Tank(Soil.SAND).levels)
model = Tank(Soil.CLAY).flow
""",
    "an array": "import numpy\nweights = numpy.array([1.5, 2])\nmodel = lambda x: float(weights.sum()) * x",
}


@pytest.mark.parametrize("source", MODELS.values(), ids=MODELS.keys())
def test_a_function_works_elsewhere_and_is_known_again(session, source):
    digest, value = session(source + SAVE, hash_seed="1").split(" ", 1)
    assert session(LOAD) == value
    moved = "# A comment, and another cell.\nunused = 1\n\n" + source
    assert session(moved + SAVE, hash_seed="2") == f"{digest} {value}"
    other_digest, other_value = session(source.replace("2", "6") + SAVE).split(" ", 1)
    assert other_value != value and other_digest != digest


def test_a_value_that_cannot_be_sent_is_named(session):
    message = session("""
import knothe, threading
licence = threading.Lock()
def solve(a):
    with licence:
        return [a]
try:
    knothe.run({}, model=lambda a: solve(a))
except knothe.InputError as error:
    print(error)
""")
    assert "its variable licence cannot be pickled" in message
