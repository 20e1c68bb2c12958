// Sums and maxima over a workgroup, for devices without subgroups. Every invocation must call them
// together, and `WORKGROUP` is a power of two.

struct Member {
    @builtin(local_invocation_index) index: u32,
}

var<workgroup> partials: array<vec2<f32>, WORKGROUP>;

fn reduce_tree(member: Member, value: vec2<f32>, by_maximum: bool) -> vec2<f32> {
    workgroupBarrier();
    partials[member.index] = value;
    for (var width = WORKGROUP / 2u; width > 0u; width /= 2u) {
        workgroupBarrier();
        if member.index < width {
            let own = partials[member.index];
            let other = partials[member.index + width];
            partials[member.index] = select(own + other, max(own, other), by_maximum);
        }
    }
    workgroupBarrier();
    return partials[0];
}

fn workgroup_sum(member: Member, value: vec2<f32>) -> vec2<f32> {
    return reduce_tree(member, value, false);
}

fn workgroup_max(member: Member, value: f32) -> f32 {
    return reduce_tree(member, vec2(value), true).x;
}
