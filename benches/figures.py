#!/usr/bin/env python3
"""Measure the figures of docs/performance.md and docs/allocator.md, and print them as Markdown tables.

It needs cargo, cc and valgrind. It compares with gcc and qbe if they are on the PATH; for gcc it has cargo fetch the
programs' C sources. The `bound` part builds a solver, which needs cmake, a C++ compiler and libclang. The
`cranelift` parts build Cranelift, and need x86-64 Linux. `emulated` needs the packages that .ci/platforms installs.
"""
import argparse
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
PEERS = PROJECT / "benches/peers/Cargo.toml"
PROGRAMS = ["zlib", "bzip2", "lua"]
# Larger inputs than the folders' own, so that a run is long enough to time.
TIMED_ARGUMENTS = {"zlib": ["8192"], "bzip2": ["3072"]}
TIMED_RUNS = 15
OBJECT_ROUNDS = 7
# The same for the comparison with Cranelift, which has more programs and compilers to get through. Lua and zstd run
# long enough as they are. The other Bril programs are compiled and checked, but are over too soon to time.
JIT_ARGUMENTS = {
    "bzip2": "384", "monocypher": "1024", "opus": "50", "zlib": "768",
    "arrays": "2500", "callbacks": "120", "checked": "200", "geometry": "400", "products": "10", "recursion": "400",
    "rounds": "1000", "scanner": "300", "stencil": "1200", "words": "6000",
    "core-catalan": "15", "core-delannoy": "10", "core-factors": "7000003", "core-gcd": "40000000 1",
    "core-gpf": "4000037", "core-grad_desc": "6000 2000 100 7000000", "core-lcm": "9973 307",
    "core-loopfact": "25000000", "core-orders": "100000 false", "core-perfect": "20000000000000",
    "core-primes-between": "1 15000", "core-pythagorean_triple": "7000", "core-sum-check": "45000000",
    "core-sum-divisors": "20000000000000", "core-sum-sq-diff": "20000000", "core-totient": "20000000000021",
    "core-up-arrow": "2 1 25000000", "float-birthday": "20000000", "mem-2dconvol": "160 30 1", "mem-eight-queens": "11",
    "mem-mat-mul": "200 109658",
}
LISTED_GAPS = 10
EXTENSIONS = {"qbe": "ssa", "bril": "bril"}
# The crate that holds each program's C source, its version, a file in the source's folder, and gcc's flags.
C_SOURCES = {
    "zlib": ("libz-sys", "1", "src/zlib/deflate.c", []),
    "bzip2": ("bzip2-sys", "0.1", "bzip2-1.0.8/bzlib.c", ["-DBZ_NO_STDIO"]),
    "lua": ("lua-src", "*", "lua-5.4.*/lvm.c", []),
    "monocypher": ("monocypher-sys", "4", "**/monocypher.c", []),
}
EMULATED = ["aarch64", "riscv64"]
OTHER_TARGETS = ["aarch64", "aarch64-apple", "x86_64-windows", "riscv64"]


def run(*command, cwd=None):
    done = subprocess.run([str(word) for word in command], cwd=cwd, capture_output=True, text=True)
    if done.returncode != 0:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done


def build_executable(*selection):
    built = run("cargo", "build", "--release", *selection, "--message-format=json", cwd=PROJECT).stdout.splitlines()
    return next(path for line in built if (path := json.loads(line).get("executable")))


def instructions(*command, cwd=None):
    done = run("valgrind", "--tool=cachegrind", "--cache-sim=no", "--cachegrind-out-file=/dev/null", *command, cwd=cwd)
    return int(re.search(r"I\s+refs:\s+([\d,]+)", done.stderr)[1].replace(",", "")), done.stdout


def seconds_and_peak_mib(*command, cwd=None):
    started = time.perf_counter()
    child = subprocess.Popen([str(word) for word in command], cwd=cwd, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status != 0:
        sys.exit(f"{' '.join(map(str, command))} failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def text_size(*objects):
    return sum(map(int, re.findall(r"^\.text\S*\s+(\d+)", run("size", "-A", *objects).stdout, re.M)))


def table(header, rows):
    for cells in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)


def millions(count):
    return f"{count / 1e6:,.1f} M"


class Figures:
    def __init__(self, options, scratch):
        self.options, self.scratch, self.kempe = options, scratch, options.kempe

    def folder(self, program):
        return self.options.corpus / "c" / program

    def units(self, program):
        return sorted(self.folder(program).glob("*.ssa"))

    def kempe_command(self, level):
        return [self.kempe, "compile", "--target", "x86_64", "--jobs", "1", level]

    def executed(self, folder, executable):
        count, printed = instructions(executable, *(folder / "args").read_text().split(), cwd=folder)
        if printed != (folder / "expected").read_text():
            sys.exit(f"{executable.name} printed the wrong output")
        return count

    def fetch_c_sources(self):
        package = self.scratch / "sources"
        (package / "src").mkdir(parents=True)
        (package / "src/lib.rs").touch()
        wanted = "".join(f'{crate} = "{version}"\n' for crate, version, _, _ in C_SOURCES.values())
        (package / "Cargo.toml").write_text(f'[package]\nname = "sources"\nedition = "2024"\n[dependencies]\n{wanted}')
        found = json.loads(run("cargo", "metadata", "--format-version=1", cwd=package).stdout)["packages"]
        roots = {each["name"]: Path(each["manifest_path"]).parent for each in found}
        return {program: next(roots[crate].glob(file)).parent for program, (crate, _, file, _) in C_SOURCES.items()}

    def build(self, program, name, make_object):
        """Returns the executable and the size of its own .text."""
        objects = [self.scratch / f"{unit.stem}.o" for unit in self.units(program)]
        for unit, target in zip(self.units(program), objects):
            make_object(program, unit, target)
        executable = self.scratch / f"{program} {name}"
        run("cc", "-o", executable, *objects, "-lm")
        return executable, text_size(*objects)

    def through_assembly(self, command):
        def make_object(_, unit, target):
            run(*command, "-o", target.with_suffix(".s"), unit)
            run("cc", "-c", "-o", target, target.with_suffix(".s"))
        return make_object

    def through_gcc(self, sources, gcc="gcc"):
        def make_object(program, unit, target):
            main = self.folder(program) / f"{unit.stem}.c"
            source = main if main.exists() else sources[program] / main.name
            run(gcc, "-O2", "-w", *C_SOURCES[program][3], "-I", sources[program], "-c", "-o", target, source)
        return make_object

    def compilers(self):
        ours = {f"kempe {level}": self.kempe_command(level) for level in ["-O2", "-O1"]}
        return ours | ({"QBE": ["qbe"]} if shutil.which("qbe") else {})

    def code(self):
        builders = {name: self.through_assembly(command) for name, command in self.compilers().items()}
        if shutil.which("gcc"):
            builders["gcc -O2"] = self.through_gcc(self.fetch_c_sources())
        built = {name: {program: self.build(program, name, how) for program in PROGRAMS} for name, how in builders.items()}
        rows = [[f"executed, {name}", *(millions(self.executed(self.folder(p), each[p][0])) for p in PROGRAMS)] for name, each in built.items()]
        rows += [[f".text bytes, {name}", *(f"{each[p][1]:,}" for p in PROGRAMS)] for name, each in built.items()]
        times = {(name, program): [] for name in built for program in PROGRAMS}
        for _ in range(TIMED_RUNS):
            for (name, program), samples in times.items():
                arguments = TIMED_ARGUMENTS.get(program) or (self.folder(program) / "args").read_text().split()
                samples.append(seconds_and_peak_mib(built[name][program][0], *arguments, cwd=self.folder(program))[0])
        *others, base = built
        for name in others:
            ratios = [statistics.median(times[name, p]) / statistics.median(times[base, p]) for p in PROGRAMS]
            label = f"run time, {name} over {base} (mean {statistics.geometric_mean(ratios):.2f})"
            rows.append([label, *(f"{ratio:.2f}" for ratio in ratios)])
        table(["", *PROGRAMS], rows)

    def compile(self):
        def cost(command, program):
            return millions(sum(instructions(*command, "-o", self.scratch / "out.s", unit)[0] for unit in self.units(program)))
        table(["to compile", *PROGRAMS], [[name, *(cost(command, p) for p in PROGRAMS)] for name, command in self.compilers().items()])

    def emulated(self):
        plugin, sources, rows = self.scratch / "count.so", self.fetch_c_sources(), []
        run("cc", "-O2", "-shared", "-fPIC", "-o", plugin, self.options.corpus.parent / "qemu-count.c")
        for target in EMULATED:
            gcc = f"{target}-linux-gnu-gcc"

            def through_kempe(form):
                def make(_, unit, made):
                    run(self.kempe, "compile", "--target", target, "--emit", form, "-o", made, unit)
                return make

            def count(program, suffix, make):
                folder, executable = self.folder(program), self.scratch / "emulated"
                units = sorted(self.options.corpus.glob(f"cross/{target}/{program}/*.ssa")) or self.units(program)
                made = [self.scratch / f"{unit.stem}.{suffix}" for unit in units]
                for unit, each in zip(units, made):
                    make(program, unit, each)
                run(gcc, "-o", executable, *made, "-lm")
                emulator = [f"qemu-{target}", "-plugin", plugin, "-L", f"/usr/{target}-linux-gnu"]
                done = run(*emulator, executable, *(folder / "args").read_text().split(), cwd=folder)
                if done.stdout != (folder / "expected").read_text():
                    sys.exit(f"{program} printed the wrong output on {target}")
                return int(re.search(r"instructions: (\d+)", done.stderr)[1])

            base = [count(program, "o", self.through_gcc(sources, gcc)) for program in C_SOURCES]
            rows.append([f"{target}: gcc -O2", *map(millions, base), ""])
            for form, suffix in [("asm", "s"), ("obj", "o")]:
                ratios = [count(program, suffix, through_kempe(form)) / gcc_s for program, gcc_s in zip(C_SOURCES, base)]
                rows.append([f"kempe's {form} over that", *(f"{ratio:.2f}" for ratio in [*ratios, statistics.geometric_mean(ratios)])])
        table(["instructions executed", *C_SOURCES, "mean"], rows)

    def targets(self):
        """Lua's IL has one platform's `va_list`, which is large enough for the others only if it is AArch64's."""
        def units(program):
            return sorted(self.options.corpus.glob(f"cross/aarch64/{program}/*.ssa")) or self.units(program)

        def command(target, unit):
            return [self.kempe, "compile", "--target", target, "--jobs", "1", "-o", self.scratch / "out.s", unit]

        all_targets, cells = ["x86_64", *OTHER_TARGETS], {target: [] for target in OTHER_TARGETS}
        for program in C_SOURCES:
            counts = {target: sum(instructions(*command(target, unit))[0] for unit in units(program)) for target in all_targets}
            rounds = [dict.fromkeys(all_targets, 0) for _ in range(TIMED_RUNS)]
            for times in rounds:
                for unit in units(program):
                    for target in all_targets:
                        times[target] += seconds_and_peak_mib(*command(target, unit))[0]
            for target, row in cells.items():
                time_ratio = statistics.median(times[target] / times["x86_64"] for times in rounds)
                row.append(f"{time_ratio:.2f} ({counts[target] / counts['x86_64']:.2f})")
        table(["time to compile (instructions), over x86_64's", *C_SOURCES], [[target, *row] for target, row in cells.items()])

    def shape(self, name, size, language="qbe"):
        path = self.scratch / f"{name}.{size}.{EXTENSIONS[language]}"
        # A child's peak memory starts from this process's, so the text must not pass through here.
        with path.open("w") as file:
            subprocess.run([self.options.stress, name, str(size), language], stdout=file, check=True)
        return path

    def objects(self):
        programs = sorted(path.parent.name for path in self.options.corpus.glob("c/*/expected"))
        command, text, made = self.kempe_command("-O2"), self.scratch / "unit.s", self.scratch / "unit.o"
        ways = {
            "asm": lambda unit: [*command, "-o", text, unit],
            "as": lambda _: ["as", "-o", made, text],
            "obj": lambda unit: [*command, "--emit", "obj", "-o", made, unit],
        }
        rows = []
        for program in programs:
            rounds = [dict.fromkeys(ways, 0) for _ in range(OBJECT_ROUNDS)]
            counts, sizes = dict.fromkeys(ways, 0), dict.fromkeys(ways, 0)
            for unit in self.units(program):
                for way, words in ways.items():
                    if way == "as":
                        run(*words(unit))
                    else:
                        counts[way] += instructions(*words(unit))[0]
                    sizes[way] += text_size(made) if way != "asm" else 0
                for times in rounds:
                    for way, words in ways.items():
                        times[way] += seconds_and_peak_mib(*words(unit))[0]
            time_over = lambda *others: statistics.median(times["obj"] / sum(map(times.get, others)) for times in rounds)
            ratios = [time_over("asm"), time_over("asm", "as"), counts["obj"] / counts["asm"], sizes["obj"] / sizes["as"]]
            rows.append([program, *(f"{ratio:.2f}" for ratio in ratios)])
        table(["`--emit obj`", "time over `--emit asm`", "over that and `as`", "instructions over `--emit asm`", "`.text` over `as`'s"], rows)

    def scale(self):
        columns = [("qbe", "-O1"), ("qbe", "-O2"), ("bril", "-O1"), ("bril", "-O2")]
        rows = [[name, *(self.growth(name, *column) for column in columns)] for name in run(self.options.stress, "--list").stdout.split()]
        table(["size 1,000,000 (over 100,000)", *map(" ".join, columns)], rows)

    def growth(self, name, language, level):
        paths = [self.shape(name, size, language) for size in [100_000, 1_000_000]]
        command = [*self.kempe_command(level), "-o", self.scratch / "out.s"]
        rounds = [[seconds_and_peak_mib(*command, path) for path in paths] for _ in range(self.options.rounds)]
        small, large = map(min, zip(*rounds))
        return f"{large[0]:.1f} s ({large[0] / small[0]:.1f}), {large[1]:,.0f} MiB ({large[1] / small[1]:.1f})"

    def counted_run(self, *arguments):
        stats = self.scratch / "stats.json"
        seconds = seconds_and_peak_mib(self.kempe, "run", "--stats", stats, *arguments)[0]
        return json.loads(stats.read_text())["executed"], seconds

    def bril_benchmarks(self):
        for path in sorted(self.options.corpus.glob("bril/bench/*.bril")):
            yield path, "".join(re.findall(r"ARGS:(.*)", path.read_text())[:1]).split()

    def bril(self):
        counts = {level: [] for level in ["-O0", "-O1", "-O2"]}
        for path, arguments in self.bril_benchmarks():
            for level, each in counts.items():
                each.append(self.counted_run(path, "--interpret", level, "--", *arguments)[0]["instructions"])
        means = {level: statistics.geometric_mean(each) for level, each in counts.items()}
        table(["IR instructions executed", "over -O0"], [[level, f"{means[level] / means['-O0']:.3f}"] for level in ["-O1", "-O2"]])

    def odds(self):
        measured, rows, changes = self.scratch / "measured.kir", {4: [], 8: [], 16: []}, []
        for path, arguments in self.bril_benchmarks():
            run(self.kempe, "profile", path, "-o", measured, "--", *arguments)
            for registers, row in rows.items():
                counts = [self.counted_run(each, "--regs", str(registers), "--", *arguments)[0] for each in [path, measured]]
                instructions = [each.pop("instructions") for each in counts]
                row.append((path.stem, [sum(each.values()) for each in counts], instructions))

        def ratios(pairs):
            mean = statistics.geometric_mean(max(after, 1) / max(before, 1) for before, after in pairs)
            before, after = map(sum, zip(*pairs))
            return [f"{after / before:.2f}", f"{mean:.2f}"]
        header = ["registers", "overhead: total", "mean", "instructions: total", "mean"]
        table(header, [[count, *ratios([r[1] for r in row]), *ratios([r[2] for r in row])] for count, row in rows.items()])
        for registers, row in rows.items():
            changes += [[name, registers, f"{before:,}", f"{after:,}"] for name, (before, after), _ in row if before != after]
        table(["overhead", "registers", "estimated", "measured"], changes)

    def simulator(self):
        runs = {program: self.counted_run(*self.units(program), "--", "1024") for program in TIMED_ARGUMENTS}
        table(["simulator", "instructions a second"], [[p, millions(counts["instructions"] / seconds)] for p, (counts, seconds) in runs.items()])

    def dataflow(self):
        shapes = [self.shape(name, 10_000) for name in ["diamonds", "nests"]]
        print(run("cargo", "bench", "-p", "kempe-benches", "--bench", "dataflow", "--", *shapes, cwd=PROJECT).stdout)

    def peers(self, *arguments, features=""):
        return run("cargo", "run", "--release", "--manifest-path", PEERS, f"--features={features}", "--", *arguments).stdout

    def allocators(self):
        kernels = sorted(path.parent for path in self.options.corpus.glob("kernels/*/expected"))
        suites = {
            "Bril": [self.options.corpus / "bril/bench"],
            "zlib and bzip2": [self.folder("zlib"), self.folder("bzip2")],
            "Monocypher": [self.folder("monocypher")],
            "zstd": [self.folder("zstd")],
            "kernels": kernels,
            "Lua on x86-64": ["--native", self.folder("lua")],
        }
        results = {suite: json.loads(self.peers("--json", *arguments)) for suite, arguments in suites.items()}
        ratios = {suite: {line["measure"]: line["ratios"] for line in each["over_ion"]} for suite, each in results.items()}

        def line(label, measure, allocator):
            return [label, *(f"{each[measure][allocator]:.2f}" if measure in each else "" for each in ratios.values())]

        def worst(row):
            return f"{row['ratio']:.2f}" if row else ""

        rows = [line(measure, measure, "split") for measure in ratios["Bril"]]
        rows.append(line("overhead without block frequencies", "overhead", "split-unweighted"))
        rows.append(line("overhead with all frequencies equal", "overhead", "split-flat"))
        rows.append(["worst row with over 1,000 overhead instructions", *(worst(each["worst_notable_row"]) for each in results.values())])
        rows.append(["rows lost", *(f"{len(each['losing_rows'])} of {each['compared_rows']}" for each in results.values())])
        table(["`split` over Ion", *suites], rows)
        others = {"irc": "`irc`", "fastalloc": "Fastalloc"}
        table(["over Ion", *suites], [line(f"{label}: {measure}", measure, name) for name, label in others.items() for measure in ["overhead", "time"]])
        losses = sorted((row for each in results.values() for row in each["losing_rows"]), key=lambda row: -row["ratio"])
        table(["`split` loses on", "machine", "`split`", "Ion", "ratio"],
              [[row["program"], row["machine"], f"{row['split']:,}", f"{row['ion']:,}", worst(row)] for row in losses])

        folders = [*map(self.folder, [*PROGRAMS, "monocypher", "zstd"]), *kernels]
        self.peers("--executables", self.scratch, *folders)
        counts = {folder.name: [self.executed(folder, self.scratch / f"{folder.name}.{name}") for name in ["split", "ion"]] for folder in folders}
        table(["executed on x86-64", "`split`", "Ion", "ratio"], [[name, millions(ours), millions(ion), f"{ours / ion:.2f}"] for name, (ours, ion) in counts.items()])

    def bound(self):
        cache = ["--cache", self.options.bound_cache] if self.options.bound_cache else []
        results = json.loads(self.peers("--bound", "--json", *cache, self.options.corpus / "bril/bench", features="bound"))

        def cell(figure):
            return format(figure["value"], ".1%" if figure["name"].startswith("share") else ".2f")

        columns = results["summary"]
        rows = [[figures[0]["name"], *map(cell, figures)] for figures in zip(*(column["figures"] for column in columns))]
        table(["Bril", *(f"{column['registers']} registers" if column["registers"] else "all" for column in columns)], rows)

        def gap(row):
            counts = [*(sum(row["executed"][name].values()) for name in ["split", "ion"]), row["bound"]["overhead"]]
            return [row["program"], row["function"], row["registers"], *(f"{count:,}" for count in counts), row["bound"]["proof"]]

        table(["widest gaps", "function", "registers", "`split`", "Ion", "bound", "proof"], map(gap, results["widest_gaps"][:LISTED_GAPS]))

    def jit_comparison(self):
        return build_executable("--manifest-path", PEERS, "--features=cranelift", "--bin=cranelift")

    def cranelift(self):
        command = self.jit_comparison()
        timed = [f"--timed={name}={arguments}" for name, arguments in JIT_ARGUMENTS.items()]
        suites = [self.options.corpus / name for name in ["c", "kernels", "bril/bench"]]
        print(run(command, "latency").stdout, end="", flush=True)
        print(run(command, "measure", "--rounds=11", *timed, *suites).stdout, end="", flush=True)

    def cranelift_counts(self):
        command, rows = self.jit_comparison(), []

        def costs(contender, folder, stages):
            totals = [instructions(command, "once", contender, folder, "--until", stage) for stage in ["read", *stages]]
            if totals[-1][1] != (folder / "expected").read_text():
                sys.exit(f"{folder.name} printed the wrong output with {contender}")
            return [after - before for (before, _), (after, _) in zip(totals, totals[1:])]

        for folder in sorted(path.parent for suite in ["c", "kernels"] for path in self.options.corpus.glob(f"{suite}/*/expected")):
            compiled, ran = costs("O2", folder, ["compile", "run"])
            translated, alone, peer_ran = costs("speed", folder, ["translate", "compile", "run"])
            compiling = [millions(compiled), f"{compiled / (translated + alone):.2f}", f"{compiled / alone:.2f}"]
            rows.append([folder.name, *compiling, millions(ran), f"{ran / peer_ran:.2f}"])
        table(["instructions", "to compile at `-O2`", "over `speed`", "without the translation", "executed", "over `speed`"], rows)


def main():
    peer_parts = ["allocators", "bound", "cranelift", "cranelift_counts"]
    parts = ["code", "compile", "emulated", "targets", "objects", "scale", "bril", "odds", "simulator", "dataflow", *peer_parts]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=lambda text: Path(text).resolve(), help="the folder that holds bril/, c/ and kernels/")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--stress", type=Path, help="the generator of large functions [default: `stress` beside the corpus]")
    parser.add_argument("--rounds", type=int, default=3, help="runs of each large function, of which the best counts")
    parser.add_argument("--kempe", type=lambda text: Path(text).resolve(), help="measure this binary, and build none")
    parser.add_argument("--bound-cache", type=Path, help="keep the lower bounds in this file from one run to the next")
    options = parser.parse_args()
    options.stress = (options.stress or options.corpus.parent / "stress").resolve()
    if not options.kempe and set(options.only) - set(peer_parts):
        options.kempe = build_executable("-p", "kempe")
    with tempfile.TemporaryDirectory() as scratch:
        figures = Figures(options, Path(scratch))
        for part in options.only:
            getattr(figures, part)()


if __name__ == "__main__":
    main()
