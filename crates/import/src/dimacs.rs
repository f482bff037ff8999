//! Graphs in the DIMACS colouring format.

use kempe_ir::syntax::Scanner;
use kempe_ir::{Error, File, Location, Source, limits};

/// An undirected graph on the nodes `0..node_count`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dimacs {
    /// How many nodes there are.
    pub node_count: usize,
    /// The edges, as listed. None is a loop.
    pub edges: Vec<(u32, u32)>,
    /// Each node that was listed as joined to itself, and where. No colouring can satisfy such an edge, but published
    /// graphs have them, so they are left out of `edges`.
    pub self_loops: Vec<(u32, Location)>,
}

/// What the header may call the problem.
const PROBLEMS: [&str; 6] = ["edge", "edges", "col", "clq", "band", "graph"];

/// Reads a `p edge` line and the `e` lines after it. Weights, comments and the format's other lines are skipped, and
/// the header's count of edges is not checked, since files differ on whether an edge counts once or twice.
pub fn read_dimacs(source: &Source) -> Result<Dimacs, Error> {
    let (mut scanner, mut graph) = (Scanner::new(source), None);
    while let Some(first) = scanner.peek() {
        let mark = scanner.mark();
        match &mut graph {
            _ if is_skipped(first, &scanner) => {
                scanner.advance(scanner.rest().iter().take_while(|&&byte| byte != b'\n').count());
            }
            None if scanner.eat_word("p") => {
                let is_problem = |word: &str| PROBLEMS.iter().any(|known| known.eq_ignore_ascii_case(word));
                scanner.keyword("`edge`", &["edge"], |word| is_problem(word).then_some(()))?;
                let node_count = scanner.integer()?;
                let _declared_edges = scanner.integer::<u64>()?;
                if node_count > limits::MAX_GRAPH_NODES {
                    return Err(scanner
                        .error(mark, format!("{node_count} nodes is over the limit of {}", limits::MAX_GRAPH_NODES)));
                }
                graph = Some(Dimacs { node_count, ..Dimacs::default() });
            }
            None => break,
            Some(graph) if scanner.eat_word("e") => {
                let a = node(&mut scanner, graph)?;
                let b = node(&mut scanner, graph)?;
                while scanner.peek().is_some_and(|next| next.is_ascii_digit() || b"+-.".contains(&next)) {
                    let _weight = scanner.number()?;
                }
                if a == b {
                    let position = mark.position(File::default());
                    graph.self_loops.push((a, Location::new(source.name(), position.line(), position.column())));
                } else {
                    graph.edges.push((a, b));
                }
            }
            Some(_) if scanner.eat_word("f") => {
                return Err(scanner.error(mark, "lists of the colours that a node may take are not supported"));
            }
            Some(_) => return Err(scanner.expected("an edge, such as `e 1 2`")),
        }
        scanner.end_line()?;
    }
    graph.ok_or_else(|| {
        let error = scanner.expected("a header, such as `p edge 3 2`");
        // The binary form starts with the length of its preamble.
        match scanner.integer::<u32>().is_ok() && scanner.at_line_end() {
            true => error.with_help("if this is DIMACS's binary form (.col.b), convert it to text first"),
            false => error,
        }
    })
}

/// Whether the line does not bear on a plain colouring.
fn is_skipped(first: u8, scanner: &Scanner) -> bool {
    match first {
        // Comments, node weights and known optima.
        b'c' | b'C' | b'%' | b'n' | b'o' => true,
        // Geometry, the generator's parameters, and a solution with its bound and labels.
        b'd' | b'v' | b'x' | b's' | b'b' | b'l' => scanner.clone().word().len() == 1,
        _ => false,
    }
}

fn node(scanner: &mut Scanner, graph: &Dimacs) -> Result<u32, Error> {
    let mark = scanner.mark();
    let number = scanner.integer::<usize>()?;
    let index = number.checked_sub(1).filter(|&index| index < graph.node_count);
    index
        .map(|index| index as u32)
        .ok_or_else(|| scanner.error(mark, format!("nodes are numbered from 1 to {}", graph.node_count)))
}
