// Sums and maxima over a workgroup, by subgroup. Every invocation must call them together.
//
// Each starts with a barrier, which also reunites a subgroup that a loop or branch has parted.

struct Member {
    @builtin(local_invocation_index) index: u32,
    @builtin(subgroup_id) subgroup: u32,
    @builtin(num_subgroups) subgroups: u32,
    @builtin(subgroup_invocation_id) lane: u32,
}

var<workgroup> partials: array<vec2<f32>, WORKGROUP>;

fn share(member: Member, partial: vec2<f32>) {
    if member.lane == 0u {
        partials[member.subgroup] = partial;
    }
    workgroupBarrier();
}

fn workgroup_sum(member: Member, value: vec2<f32>) -> vec2<f32> {
    workgroupBarrier();
    share(member, subgroupAdd(value));
    var sum = partials[0];
    for (var i = 1u; i < member.subgroups; i++) {
        sum += partials[i];
    }
    return sum;
}

fn workgroup_max(member: Member, value: f32) -> f32 {
    workgroupBarrier();
    share(member, vec2(subgroupMax(value)));
    var highest = partials[0].x;
    for (var i = 1u; i < member.subgroups; i++) {
        highest = max(highest, partials[i].x);
    }
    return highest;
}
