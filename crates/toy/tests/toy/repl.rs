//! `toy repl` through pipes. Every input goes to each machine, and all must print the same.

use crate::{fixtures, toy};
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Stdio};

const MACHINES: &[&[&str]] = if HAS_JIT { &[&["sim"], &["jit"]] } else { &[&["sim"], &[]] };
const HAS_JIT: bool = cfg!(any(
    all(any(target_arch = "x86_64", target_arch = "aarch64"), target_os = "linux", target_env = "gnu"),
    all(target_arch = "aarch64", target_os = "macos"),
    all(target_arch = "x86_64", windows)
));

/// Its output and its errors go to one pipe, which shows their order.
fn start(machine: &[&str]) -> (Child, BufReader<std::io::PipeReader>) {
    let (reader, writer) = std::io::pipe().unwrap();
    let mut command = toy();
    command.arg("repl").args(machine).stdin(Stdio::piped()).stderr(writer.try_clone().unwrap()).stdout(writer);
    (command.spawn().unwrap(), BufReader::new(reader))
}

fn transcript(input: impl AsRef<[u8]>) -> Vec<u8> {
    let input = input.as_ref();
    let on = |machine| {
        let ((mut child, mut reader), mut output) = (start(machine), Vec::new());
        let mut stdin = child.stdin.take().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input).unwrap());
            reader.read_to_end(&mut output).unwrap();
        });
        assert!(child.wait().unwrap().success(), "{machine:?}: {}", String::from_utf8_lossy(&output));
        output
    };
    let first = on(MACHINES[0]);
    for machine in &MACHINES[1..] {
        let other = on(machine);
        let [ours, theirs] = [&first, &other].map(|bytes| String::from_utf8_lossy(bytes));
        assert!(other == first, "the simulator printed:\n{ours}\nbut {machine:?} printed:\n{theirs}");
    }
    first
}

/// The lines printed, with each error as the one line `line:column: message`.
fn answers(input: impl AsRef<[u8]>) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for line in String::from_utf8_lossy(&transcript(input)).lines() {
        if let Some(place) = line.trim_start().strip_prefix("--> <stdin>:") {
            let heading = lines.pop().unwrap();
            lines.push(format!("{place}: {}", heading.strip_prefix("error: ").unwrap()));
        } else if !line.trim_start_matches(|c: char| c == ' ' || c.is_ascii_digit()).starts_with(['|', '=']) {
            lines.push(line.into());
        }
    }
    lines
}

/// In `script`, what follows `//>` on a line is what that line prints.
#[track_caller]
fn assert_answers(script: &str) {
    let lines: Vec<_> = script.lines().map(str::trim_start).collect();
    let expected: Vec<_> = lines.iter().flat_map(|line| line.split("//>").skip(1)).map(str::trim).collect();
    assert_eq!(answers(lines.join("\n")), expected);
}

#[test]
fn values_are_printed_by_type() {
    assert_answers(
        r#"6 * 7 //> 42
        (1 + 2) / 2.0; //> 1.500000
        "text" //> text
        int(2.9) //> 2
        (float(1)) //> 1.000000
        0.0 / 0.0; -(0.0 / 0.0); sqrt(-1) //> nan //> nan //> nan
        (int, float, string) three() { return 1, 2, "x"; }
        three() //> (1, 2.000000, "x")
        void nothing() {}
        nothing()
        print(1, "and", 2.5) //> 1 and 2.500000
        float f[2] = {1}; string s[2] = {"a"}; f; s //> {1.000000, 0.000000} //> {"a", ""}"#,
    );
    assert_eq!(answers("int a[100], b[101]\na\nb"), ["}", ", ...}"].map(|end| format!("{{0{}{end}", ", 0".repeat(99))));
}

#[test]
fn variables_and_arrays_last() {
    assert_answers(
        r#"int n = 2 + 3, squares[6] = {n, n * 2}, m = squares[1]
        for (int i = 2; i <= n; i++) squares[i] = i * i
        i //> 3:1: `i` is not declared
        int sum(int a[]) { int s; for (int i = 0; i < len(a); i++) s += a[i]; return s; }
        sum(squares) + m //> 79
        string name = "kempe", unset
        n++; name[0]; len(unset); unset[0]; n //> 107 //> 0 //> 0 //> 6
        (int, int) divide(int a, int b) { return a / b, a % b; }
        (int q, n) = divide(17, 5)
        { int q = 9; }
        print(q, n, name) //> 3 2 kempe
        int big[10000000]; big[9999999] = 4; int after = 1
        big[9999999] + after //> 5"#,
    );
}

#[test]
fn an_entry_goes_on_until_it_is_complete() {
    assert_answers(
        r#"int
        gcd(int a,
            int b)
        {
            /* a } in a comment
            */ string brace = "}"; // }

            while (b) { int r = a % b; a = b; b = r; }
            return a;
        }
        gcd(12,
            18) + //> 7
        1
        if (gcd(3, 5) == 1)
            print("coprime") //> coprime
        int unfinished() {
        //> 17:55: expected a value, found the end of the file"#,
    );
}

#[test]
fn an_else_may_start_the_next_line() {
    assert_answers(
        "int x = 2
        if (x == 1) { print(1); }
        else if (x == 2) print(2); //> 2

        else if (x == 2) print(3);
        else print(4);
        else print(5); //> 7:1: this `else` has no `if` to continue
        if (x == 1) print(6)
        else { print(7); } //> 7
        if (x == 1) if (x == 2) print(8);
        else print(9); //> 11:1: this `else` has no `if` to continue",
    );
}

#[test]
fn a_name_can_be_defined_again() {
    assert_answers(
        "int x = 1, a[2] = {1, 2}
        int f() { return x; }
        int g() { return f() * 10 + a[1]; }
        int f() { return x + 1; }
        int x = x + 1; int a[2] = {a[1]}
        g(); a //> 30 //> {2, 0}
        float x = x; string f(int n) { return \"new\"; }
        x = 0.5; g(); f(0); x //> 30 //> new //> 0.500000
        int g = 4; g //> 4
        int exit(int n) { return n; } int main() { return exit(5); }
        main() //> 5
        int print; //> 12:5: the name `print` is taken",
    );
}

#[test]
fn functions_can_call_each_other() {
    assert_answers(
        "int odd(int n);
        int even(int n) { if (n == 0) return 1; become odd(n - 1); }
        even(1) //> 1:5: trap: `odd` is not defined yet
        int odd(int n) { if (n == 0) return 0; become even(n - 1); }
        int odd(int n);
        even(1000001) //> 0
        int ping(int n) { if (n) return pong(n - 1) + 1; } int pong(int n) { return ping(n); }
        ping(5) //> 5",
    );
}

#[test]
fn an_error_defines_nothing_and_spoils_nothing() {
    assert_answers(
        r#"int count = 1; int f() { return count; }
        int f() { return cuont; } //> 2:18: `cuont` is not declared
        int count = "text" //> 3:13: expected int, found string
        int g() {
            int y = @; //> 5:9: '@' means nothing here
            count = 99;
        }
        g() //> 8:1: there is no function `g`
        count = 50; ) //> 9:13: expected a value, found `)`
        return 1; //> 10:1: this is not inside a function
        break; //> 11:1: this is not inside a loop
        { int a[9000000]; } //> 12:1: this needs more than the 32 MiB of stack
        f() //> 1"#,
    );
    let error = String::from_utf8(transcript("int count\n\ncuont + 1\n")).unwrap();
    assert!(error.contains("3 | cuont + 1") && error.contains("did you mean `count`?"), "{error}");
}

#[test]
fn a_trap_has_its_place_and_the_state_lasts() {
    assert_answers(
        r#"int zero, x = 7, a[3], after = 8
        int at(int v[], int i) { return v[i] + v[i + 1]; }
        x++; print("before"); x = x / zero; x = 0 //> before //> 3:29: trap: division by zero
        int x = 1 % 0 //> 4:11: trap: division by zero
        int y = 1 / zero //> 5:11: trap: division by zero
        y //> 6:1: `y` is not declared
        for (int i = 0; ; i++) a[i] = i + 1 //> 7:24: trap: index out of range
        at(a, -1) //> 2:33: trap: index out of range
        at(a, 2) //> 2:40: trap: index out of range
        string s; s[1] //> 10:11: trap: index out of range
        checked int twice(int n) { return n + n; }
        twice(1 << 62) //> 11:37: trap: addition overflows
        int least = 1 << 63; least + least; least / (zero - 1) //> 0 //> -9223372036854775808
        x; a; after //> 8 //> {1, 2, 3} //> 8"#,
    );
}

#[test]
fn runaway_recursion_is_a_trap_at_the_same_depth_on_each_machine() {
    let script = "int depth
        int down(int n) { depth = n; return down(n + 1) + down(n); }
        down(0)
        depth > 100000; depth
        void again() { again(); }
        again()
        int wide(int n) { int a[3000000]; a[n] = n; return wide(n + 1) + a[depth]; }
        wide(0)
        int sum(int n) { if (n) return n + sum(n - 1); }
        sum(100000)";
    let mut lines = answers(script);
    lines.remove(2);
    let overflow = |place| format!("{place}: trap: stack overflow");
    assert_eq!(lines, [&overflow("2:13"), "1", &overflow("5:14"), &overflow("7:13"), "5000050000"]);
}

#[test]
fn any_bytes_and_line_ends_do_no_harm() {
    assert_eq!(transcript(""), b"");
    assert_eq!(transcript(b"\xef\xbb\xbfint f() {\r\n return 1;\r\n}\r\nf()\r\n2\r3"), b"1\n2\n3\n");
    assert_eq!(transcript(b"\"caf\xe9\" // \xff\nput(65)"), b"caf\xe9\nA");
    let lines = answers(b"\xff\xfe1\r\n1\0\r\n\"\xe9\" + \xe9\r\n4\r\n/* open");
    let places: Vec<_> = lines.iter().map(|line| line.split(": ").next().unwrap()).collect();
    assert_eq!(places, ["1:1", "2:2", "3:7", "4", "5:1"]);
}

#[test]
fn the_machine_may_be_left_out_and_errors_go_to_their_own_stream() {
    let mut child =
        toy().arg("repl").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(b"1 / 0\n2\n").unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(0), &b"2\n"[..]));
    assert!(output.stderr.starts_with(b"error: trap: division by zero"));
    assert_eq!(toy().args(["repl", "other"]).output().unwrap().status.code(), Some(2));
}

#[test]
fn each_answer_comes_before_the_next_line_is_sent() {
    for machine in MACHINES {
        let (mut child, mut reader) = start(machine);
        for (question, answer) in [("int x = 20; x + 1", "21\n"), ("if (x) print(x * 2);", "40\n")] {
            writeln!(child.stdin.as_ref().unwrap(), "{question}").unwrap();
            let mut line = String::new();
            reader.read_line(&mut line).unwrap();
            assert_eq!(line, answer);
        }
        assert!(child.wait().unwrap().success());
    }
}

#[test]
fn it_ends_when_its_reader_has_gone() {
    for machine in MACHINES {
        let (mut child, mut reader) = start(machine);
        writeln!(child.stdin.as_ref().unwrap(), "while (1) print(1);").unwrap();
        reader.read_line(&mut String::new()).unwrap();
        drop(reader);
        assert!(child.wait().unwrap().success());
    }
}

#[test]
fn each_fixture_can_be_pasted_in() {
    for path in fixtures() {
        let text = std::fs::read_to_string(&path).unwrap();
        // A file's functions may come in any order, so their headings go first.
        let headings = text.lines().filter(|line| !line.starts_with([' ', '/']) && line.contains(") {"));
        let mut input: String = headings.map(|line| format!("{});\n", line.split_once(") {").unwrap().0)).collect();
        input += &(text + "int status = main()");
        let expected = std::fs::read_to_string(path.with_extension("out")).unwrap();
        assert_eq!(String::from_utf8(transcript(input)).unwrap(), expected, "{}", path.display());
    }
}
