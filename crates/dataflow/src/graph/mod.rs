//! Control-flow graphs and the structure that analyses find in them.

pub mod cfg;
pub mod dominators;
pub mod flow;
pub mod frequency;
pub mod loops;

use cfg::Block;
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;

/// Disjoint sets of blocks, where the caller chooses each set's representative.
#[derive(Clone, Default)]
struct UnionFind(SecondaryMap<Block, PackedOption<Block>>);

impl UnionFind {
    fn reset(&mut self, count: usize) {
        self.0.clear();
        self.0.resize(count);
    }

    fn find(&mut self, mut block: Block) -> Block {
        while let Some(parent) = self.0[block].expand() {
            let Some(grandparent) = self.0[parent].expand() else { return parent };
            self.0[block] = grandparent.into();
            block = grandparent;
        }
        block
    }

    fn attach(&mut self, root: Block, to: Block) {
        self.0[root] = to.into();
    }
}
