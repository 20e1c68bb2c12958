//! The plain f64 evaluation of a graph, which every compiled form is checked against.

use std::sync::Arc;

use super::graph::{Graph, NodeId};
use super::tensor::{Rule, Tensor};

/// The value of a scalar node.
pub fn evaluate(graph: &Graph, root: NodeId, point: &[f64], settings: &[f64]) -> f64 {
    evaluate_with(graph, root, |tensor, operands| tensor.evaluate(operands, point, settings))
}

/// Visits the nodes that `root` needs, dropping each array after its last use.
pub fn evaluate_with(
    graph: &Graph,
    root: NodeId,
    mut compute: impl FnMut(&Tensor, &[super::tensor::View]) -> Arc<[f64]>,
) -> f64 {
    let last_uses = graph.last_uses(root);
    let mut values: Vec<Arc<[f64]>> = vec![Arc::default(); last_uses.len()];
    for (at, tensor) in needed(graph, &last_uses) {
        let view = |&node: &NodeId| (graph.shape(node), &*values[node.0]);
        values[at.0] = compute(tensor, &tensor.operands.iter().map(view).collect::<Vec<_>>());
        for operand in tensor.operands.iter().filter(|operand| last_uses[operand.0] == Some(at)) {
            values[operand.0] = Arc::default();
        }
    }
    values[root.0][0]
}

/// What one evaluation takes, in array elements.
pub struct Footprint {
    pub computed: f64,
    pub held_at_once: usize,
}

pub fn footprint(graph: &Graph, root: NodeId) -> Footprint {
    let last_uses = graph.last_uses(root);
    let mut freed = vec![0; last_uses.len()];
    let mut footprint = Footprint { computed: 0.0, held_at_once: 0 };
    let mut held = 0;
    for (at, tensor) in needed(graph, &last_uses) {
        if let (Some(last), false) = (last_uses[at.0], matches!(tensor.rule, Rule::Constant(_))) {
            held += tensor.size();
            freed[last.0] += tensor.size();
            footprint.computed += tensor.size() as f64;
            footprint.held_at_once = footprint.held_at_once.max(held);
        }
        held -= freed[at.0];
    }
    footprint
}

fn needed<'a>(
    graph: &'a Graph,
    last_uses: &'a [Option<NodeId>],
) -> impl Iterator<Item = (NodeId, &'a Tensor)> {
    let nodes = graph.nodes().iter().zip(last_uses).enumerate();
    nodes.filter_map(|(at, (tensor, last))| last.map(|_| (NodeId(at), tensor)))
}
