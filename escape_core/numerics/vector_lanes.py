"""`lanes` as LLVM vectors, through Numba's extension interface."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from escape_core.numerics.plain_lanes import WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.ArrayType(_VECTOR, 2)
_FUSED = ("contract",)

Parts = list[Any]  # the real vector, then the imaginary one if there is one


class _Type(types.Type):  # type: ignore[misc]
    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(name=f"Lanes{parts}")


_REAL = _Type(1)
_COMPLEX = _Type(2)


@register_model(_Type)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Type) -> None:
        super().__init__(manager, kind, _VECTOR if kind.parts == 1 else _PAIR)


def _joint_type(*kinds: Any) -> _Type:
    return _COMPLEX if any(k == _COMPLEX or isinstance(k, types.Complex) for k in kinds) else _REAL


def _indices(numbers: Any) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(numbers)), list(numbers))


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> Parts:
    if kind == _REAL:
        return [value]
    if kind == _COMPLEX:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if isinstance(kind, types.Complex):
        numbers = [builder.extract_value(value, part) for part in (0, 1)]
    else:
        numbers = [context.cast(builder, value, kind, types.float64)]
    firsts = (builder.insert_element(_VECTOR(None), x, ir.IntType(32)(0)) for x in numbers)
    return [builder.shuffle_vector(first, first, _indices([0] * WIDTH)) for first in firsts]


def _joined(builder: Any, parts: Parts) -> Any:
    if len(parts) == 1:
        return parts[0]
    return builder.insert_value(builder.insert_value(_PAIR(None), parts[0], 0), parts[1], 1)


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    shape = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    symbol = f"llvm.{name}.v{WIDTH}f64"
    function = builder.module.globals.get(symbol) or ir.Function(builder.module, shape, symbol)
    return builder.call(function, vectors)


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    both = [builder.fadd(x, y, flags=_FUSED) for x, y in zip(a, b, strict=False)]
    return both + a[len(both) :] + b[len(both) :]


def _negate(builder: Any, a: Parts) -> Parts:
    return [builder.fneg(x, flags=_FUSED) for x in a]


def _multiply(builder: Any, a: Parts, b: Parts) -> Parts:
    products = [builder.fmul(x, y, flags=_FUSED) for x in a for y in b]
    if len(products) < 4:
        return products
    return _add(builder, products[:2], [*_negate(builder, products[3:]), products[2]])


def _size(builder: Any, a: Parts) -> Parts:
    sizes = [_call(builder, "fabs", x) for x in a]
    return sizes if len(a) == 1 else [builder.fadd(*sizes)]


def _norm(builder: Any, a: Parts) -> Parts:
    return _add(builder, *(_multiply(builder, [x], [x]) for x in a))


def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    if len(b) == 1:
        return [builder.fdiv(x, b[0]) for x in a]
    one = [_VECTOR([1.0] * WIDTH)]
    shrink = _divide(builder, one, _size(builder, b))  # so that the square cannot overflow
    unit = _multiply(builder, [b[0], builder.fneg(b[1])], shrink)
    inverse = _multiply(builder, unit, _divide(builder, shrink, _norm(builder, unit)))
    return _multiply(builder, a, inverse)


def _root(builder: Any, a: Parts) -> Parts:
    if len(a) == 1:
        return [_call(builder, "sqrt", a[0])]
    total = builder.fadd(_root(builder, _norm(builder, a))[0], _call(builder, "fabs", a[0]))
    large = _root(builder, [builder.fmul(total, _VECTOR([0.5] * WIDTH))])[0]
    small = builder.fdiv(a[1], builder.fadd(builder.fadd(large, large), _VECTOR([1e-300] * WIDTH)))
    right = builder.fcmp_ordered(">=", a[0], _VECTOR(None))
    return [
        builder.select(right, large, _call(builder, "fabs", small)),
        builder.select(right, small, _call(builder, "copysign", large, a[1])),
    ]


def _define_operator(function: Any, rule: Callable[[Any, Parts, Parts], Parts]) -> None:
    def typer(left, right):  # type: ignore[no-untyped-def]  # Numba binds by this signature
        known = all(isinstance(kind, _Type | types.Number) for kind in (left, right))
        return _joint_type(left, right) if known and {left, right} & {_REAL, _COMPLEX} else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return _joined(builder, rule(builder, *(_parts(context, builder, *x) for x in pairs)))

    type_callable(function)(lambda _: typer)
    for kinds in ((_Type, _Type), (_Type, types.Number), (types.Number, _Type)):
        lower_builtin(function, *kinds)(lower)


for _name, _rule in {
    "add": _add,
    "sub": lambda builder, a, b: _add(builder, a, _negate(builder, b)),
    "mul": _multiply,
    "truediv": _divide,
}.items():
    for _prefix in ("", "i"):
        _define_operator(getattr(operator, _prefix + _name), _rule)


def _function(rule: Callable[[Any, Parts], Parts], result: Any = None) -> Any:
    def typed(_: Any, kind: Any) -> Any:
        def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return _joined(builder, rule(builder, _parts(context, builder, kind, values[0])))

        return (result or _joint_type(kind))(kind), lower

    return intrinsic(typed)


def _reduction(comparison: str) -> Any:
    def rule(builder: Any, a: Parts) -> Parts:
        best = a[0]
        for stride in (4, 2, 1):
            other = builder.shuffle_vector(best, best, _indices([i ^ stride for i in range(WIDTH)]))
            best = builder.select(builder.fcmp_ordered(comparison, best, other), best, other)
        return [builder.extract_element(best, ir.IntType(32)(0))]

    return _function(rule, types.float64)


broadcast = _function(lambda _, a: a)
root = _function(_root)
real = _function(lambda _, a: a[:1], _REAL)
imag = _function(lambda _, a: a[1:], _REAL)
abs1 = _function(_size, _REAL)
abs2 = _function(_norm, _REAL)
largest = _reduction(">")
smallest = _reduction("<")
negative = _function(
    lambda builder, a: [builder.uitofp(builder.fcmp_ordered("<", a[0], _VECTOR(None)), _VECTOR)],
    _REAL,
)


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    first = builder.bitcast(data, _VECTOR.as_pointer())
    count = signature.args[2].parts
    slot = context.cast(builder, values[1], signature.args[1], types.intp)
    start = builder.mul(slot, slot.type(count))
    return [builder.gep(first, [builder.add(start, slot.type(part))]) for part in range(count)]


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, work: Any, slot: Any, like: Any) -> Any:
    """Lanes of the same kind as ``like``, from a float array: 8 real parts, then 8 imaginary."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _addresses(context, builder, signature, values)
        return _joined(builder, [builder.load(place, align=8) for place in places])

    return like(work, slot, like), lower


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, work: Any, slot: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _addresses(context, builder, signature, values)
        for place, part in zip(places, _parts(context, builder, value, values[2]), strict=True):
            builder.store(part, place, align=8)
        return context.get_dummy_value()

    return types.none(work, slot, value), lower
