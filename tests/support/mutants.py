"""`LoopMachine` with one mechanical change each: bugs that nobody chose."""

import ast
import copy
import inspect
from functools import cache
from itertools import count

from loopbed.machines import LoopMachine, Timer
from loopbed_core.models.loop.wire import TRANSITIONS

MODULE = ast.parse(inspect.getsource(inspect.getmodule(LoopMachine)))
#: Each state is swapped for one that is up where it is down, or the reverse, and for its twin.
SWAPS = {
    "healthy": ("asking",),
    "asking": ("dark", "healthy"),
    "dark": ("asking",),
    "covered": ("refused", "covered-both"),
    "covered-both": ("refused-both", "covered"),
    "dropped": ("covered", "dropped-both"),
    "dropped-both": ("covered-both", "dropped"),
    "refused": ("covered", "refused-both"),
    "refused-both": ("covered-both", "refused"),
}
assert set(SWAPS) == set(TRANSITIONS)


class Delaying(LoopMachine):
    """What a mutant stands on: `later` puts effects off by a hop's time."""

    serial = count()

    def later(self, *effects):
        return Timer((effects, next(self.serial)), self.delay)


def expression(text, node):
    """`text`, with the node in place of its `X`."""
    return ast.parse(text.replace("X", f"({ast.unparse(node)})"), mode="eval").body


def changes(node, method):
    """(what is done, the node to put in its place)"""
    if isinstance(node, ast.If | ast.IfExp):
        flipped = copy.copy(node)
        flipped.test = expression("not X", node.test)
        yield f"flip `{ast.unparse(node.test)}`", flipped
    if isinstance(node, ast.BoolOp):
        other = ast.And() if isinstance(node.op, ast.Or) else ast.Or()
        yield f"flip the operator of `{ast.unparse(node)}`", ast.BoolOp(other, node.values)
    if isinstance(node, ast.Constant) and isinstance(node.value, bool) and method != "enter":
        yield f"flip `{node.value}`", ast.Constant(not node.value)
    if isinstance(node, ast.Constant) and node.value in SWAPS:
        for state in SWAPS[node.value]:
            yield f"swap {node.value} for {state}", ast.Constant(state)
    if not method or method in ("__init__", "enter", "send"):
        return
    if isinstance(node, ast.List | ast.Tuple) and makes_effects(node):
        for index, effect in enumerate(node.elts):
            before, after, text = node.elts[:index], node.elts[index + 1 :], ast.unparse(effect)
            yield f"drop `{text}`", ast.List(before + after, ast.Load())
            late = ast.parse(f"self.later({text})", mode="eval").body
            yield f"delay `{text}`", ast.List([*before, late, *after], ast.Load())
    if isinstance(node, ast.Return | ast.AugAssign) and isinstance(node.value, ast.Call):
        for verb, text in ("drop", "X and []"), ("delay", "[self.later(*X)]"):
            changed = copy.copy(node)
            changed.value = expression(text, node.value)
            yield f"{verb} the effects of `{ast.unparse(node.value)}`", changed


def makes_effects(node):
    starts = ("self.enter(", "self.send(", "Send(", "*self.")
    return any(ast.unparse(each).startswith(starts) for each in node.elts)


@cache
def catalogue():
    """By name: the place of a node in the module's tree, and what to put there."""
    methods = {
        id(node): function.name
        for function in ast.walk(MODULE)
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
    }
    return {
        f"{methods.get(id(node), 'tables')}:{node.lineno}:{node.col_offset}: {what}": (place, new)
        for place, node in enumerate(ast.walk(MODULE))
        for what, new in changes(node, methods.get(id(node)))
    }


def mutant(name):
    place, new = catalogue()[name]
    tree = copy.deepcopy(MODULE)
    old = list(ast.walk(tree))[place]

    class Replace(ast.NodeTransformer):
        def visit(self, node):
            return copy.deepcopy(new) if node is old else self.generic_visit(node)

    tree = Replace().visit(tree)
    next(each for each in tree.body if isinstance(each, ast.ClassDef)).bases = [
        ast.Name("Delaying", ast.Load())
    ]
    names = {"Delaying": Delaying, "__name__": __name__}
    exec(compile(ast.unparse(tree), "mutant.py", "exec"), names)

    class Mutant(names["LoopMachine"]):
        def on_timer(self, name):
            return list(name[0]) if isinstance(name, tuple) else super().on_timer(name)

    return Mutant
