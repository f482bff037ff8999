//! Graphs in the DIMACS colouring format.

use kempe_ir::syntax::Scanner;
use kempe_ir::{Error, Source, limits};

/// An undirected graph on the nodes `0..node_count`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dimacs {
    /// How many nodes there are.
    pub node_count: usize,
    /// The edges, as listed. None is a loop.
    pub edges: Vec<(u32, u32)>,
}

/// Reads a `p edge` line and the `e` lines after it. Comments (`c`), node weights (`n`) and known optima (`o`) are skipped.
pub fn read_dimacs(source: &Source) -> Result<Dimacs, Error> {
    let (mut scanner, mut graph) = (Scanner::new(source), None);
    while let Some(first) = scanner.peek() {
        let mark = scanner.mark();
        match &mut graph {
            _ if b"cno".contains(&first) => {
                scanner.advance(scanner.rest().iter().take_while(|&&byte| byte != b'\n').count());
            }
            None if scanner.eat_word("p") => {
                scanner.keyword("`edge`", &["edge"], |word| ["edge", "edges", "col"].contains(&word).then_some(()))?;
                let node_count = scanner.integer()?;
                let _declared_edges = scanner.integer::<u64>()?;
                if node_count > limits::MAX_GRAPH_NODES {
                    return Err(scanner
                        .error(mark, format!("{node_count} nodes is over the limit of {}", limits::MAX_GRAPH_NODES)));
                }
                graph = Some(Dimacs { node_count, edges: Vec::new() });
            }
            None => break,
            Some(graph) if scanner.eat_word("e") => {
                let a = node(&mut scanner, graph)?;
                let b = node(&mut scanner, graph)?;
                if a == b {
                    return Err(scanner.error(mark, "a node that is joined to itself cannot be coloured"));
                }
                graph.edges.push((a, b));
            }
            Some(_) => return Err(scanner.expected("an edge, such as `e 1 2`")),
        }
        scanner.end_line()?;
    }
    graph.ok_or_else(|| scanner.expected("a header, such as `p edge 3 2`"))
}

fn node(scanner: &mut Scanner, graph: &Dimacs) -> Result<u32, Error> {
    let mark = scanner.mark();
    let number = scanner.integer::<usize>()?;
    let index = number.checked_sub(1).filter(|&index| index < graph.node_count);
    index
        .map(|index| index as u32)
        .ok_or_else(|| scanner.error(mark, format!("nodes are numbered from 1 to {}", graph.node_count)))
}
