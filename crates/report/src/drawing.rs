//! Places the boxes and arrows of a control-flow graph, with `layout-rs`. Sizes are in CSS pixels.

use crate::flow::FlowBlock;
use kempe_dataflow::{Cfg, EntityRef};
use layout::core::base::Orientation;
use layout::core::format::{ClipHandle, RenderBackend};
use layout::core::geometry::Point;
use layout::core::style::StyleAttr;
use layout::std_shapes::shapes::{Arrow, Element, ShapeKind};
use layout::topo::layout::VisualGraph;
use serde::Serialize;

const CHARACTER_WIDTH: usize = 8;
const LINE_HEIGHT: usize = 20;
/// A box's width in characters, and the most lines of code that it shows.
const COLUMNS: (usize, usize) = (26, 48);
const MOST_LINES: usize = 14;
/// The label, and the two sets.
const OTHER_LINES: usize = 3;

#[derive(Default, Serialize)]
pub struct Drawing {
    /// Left, top, width and height.
    boxes: Vec<[i32; 4]>,
    arrows: Vec<DrawnArrow>,
}

#[derive(Serialize)]
struct DrawnArrow {
    /// An SVG path.
    path: String,
    /// Whether the path runs from the target to the source.
    is_reversed: bool,
}

pub fn lay_out(blocks: &[FlowBlock], cfg: &Cfg) -> Drawing {
    let mut graph = VisualGraph::new(Orientation::TopToBottom);
    let nodes = blocks.iter().map(|block| {
        let columns =
            block.code.iter().map(|line| line.chars().count() + 2).max().unwrap_or(0).clamp(COLUMNS.0, COLUMNS.1);
        let lines = block.code.len().min(MOST_LINES) + OTHER_LINES;
        let size = Point::new((columns * CHARACTER_WIDTH) as f64, (lines * LINE_HEIGHT + 4) as f64);
        graph.add_node(Element::create(ShapeKind::new_box(""), StyleAttr::simple(), Orientation::TopToBottom, size))
    });
    let nodes: Vec<_> = nodes.collect();
    // An edge that closes a cycle is drawn upwards, so those that lead back go in last.
    let mut edges: Vec<_> = cfg
        .blocks()
        .flat_map(|block| cfg.outgoing(block))
        .map(|edge| (cfg.is_retreating(edge), cfg.source(edge), cfg.target(edge)))
        .collect();
    edges.sort_unstable();
    edges.dedup();
    for (_, from, to) in edges {
        graph.add_edge(Arrow::simple(""), nodes[from.index()], nodes[to.index()]);
    }
    let mut drawing = Drawing::default();
    graph.do_it(false, false, false, &mut drawing);
    for node in nodes {
        let (start, end) = graph.pos(node).bbox(false);
        drawing.boxes.push([start.x, start.y, end.x - start.x, end.y - start.y].map(|pixels| pixels as i32));
    }
    drawing
}

/// Keeps the arrows. The page draws everything else itself.
impl RenderBackend for Drawing {
    fn draw_arrow(
        &mut self,
        path: &[(Point, Point)],
        _: bool,
        (is_reversed, _): (bool, bool),
        _: &StyleAttr,
        _: Option<String>,
        _: &str,
    ) {
        let point = |point: Point| format!("{:.0},{:.0}", point.x, point.y);
        let segments = path.iter().enumerate().map(|(index, &(first, second))| match index {
            0 => format!("M{} C{}", point(first), point(second)),
            1 => format!(" {} {}", point(first), point(second)),
            _ => format!(" S{} {}", point(first), point(second)),
        });
        self.arrows.push(DrawnArrow { path: segments.collect(), is_reversed });
    }

    fn draw_rect(&mut self, _: Point, _: Point, _: &StyleAttr, _: Option<String>, _: Option<ClipHandle>) {}

    fn draw_line(&mut self, _: Point, _: Point, _: &StyleAttr, _: Option<String>) {}

    fn draw_circle(&mut self, _: Point, _: Point, _: &StyleAttr, _: Option<String>) {}

    fn draw_text(&mut self, _: Point, _: &str, _: &StyleAttr) {}

    fn create_clip(&mut self, _: Point, _: Point, _: usize) -> ClipHandle {
        0
    }
}
