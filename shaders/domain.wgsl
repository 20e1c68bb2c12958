// The fundamental domain, on the proposed points. A dispatch takes some levels of the chain.
//
// A level is a quad: its axis, its goal, and the start and end of its elements other than the
// identity. An element is a quad too: the source of the level's axis, and the place and number of
// the words that list its changes. A change is two words: an axis, and its source.

// A source is an axis with the host's bits `NEGATED` and `TURNED`.
fn value_of(source: u32, row: u32) -> f32 {
    let value = load(launch.args.proposed.points, source & ~(NEGATED | TURNED), row);
    let mirrored = select(value, -value, (source & NEGATED) != 0u);
    return select(mirrored, wrap(opaque(mirrored + 1.0)), (source & TURNED) != 0u);
}

// How near a value is to a level's goal, whose bits these are. It may be infinite.
fn merit(goal: u32, value: f32) -> f32 {
    if (goal & INFINITE_BITS) == INFINITE_BITS {
        return select(-value, value, goal == INFINITE_BITS);
    }
    return -abs(value - bitcast<f32>(goal));
}

// The place of the element that puts the value of most merit on a level's axis, or `level` itself
// if that is the identity.
fn folding_element(level: u32, row: u32) -> u32 {
    let header = guide_data[level];
    var best = merit(header.y, load(launch.args.proposed.points, header.x, row));
    var chosen = level;
    for (var element = header.z; element < header.w; element++) {
        let value = merit(header.y, value_of(guide_data[element].x, row));
        chosen = select(chosen, element, value > best);
        best = max(best, value);
    }
    return chosen;
}

// Bars the points outside the domain.
@compute @workgroup_size(WORKGROUP)
fn confine(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    for (var level = launch.args.part.start; level < launch.args.part.end; level++) {
        if folding_element(level, row) != level {
            bar(row);
        }
    }
    count_work(1u);
}

// Applies one of a level's elements, or nothing for `level` itself.
fn change_point(level: u32, element: u32, row: u32) {
    let scratch = launch.args.scratch;
    let list = guide_data[element].y;
    let changes = select(guide_data[element].z / 2u, 0u, element == level);
    for (var i = 0u; i < changes; i++) {
        store(scratch, i, row, value_of(guide_word(list, 2u * i + 1u), row));
    }
    for (var i = 0u; i < changes; i++) {
        store(launch.args.proposed.points, guide_word(list, 2u * i), row, load(scratch, i, row));
    }
}

// Moves each point to its copy in the domain.
@compute @workgroup_size(WORKGROUP)
fn fold_into_domain(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    for (var level = launch.args.part.start; level < launch.args.part.end; level++) {
        change_point(level, folding_element(level, row), row);
    }
    count_work(1u);
}

// Moves each point to a uniform one of its copies.
@compute @workgroup_size(WORKGROUP)
fn unfold(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    for (var level = launch.args.part.start; level < launch.args.part.end; level++) {
        let header = guide_data[level];
        let bits = random_block(row, COPY_STREAM, header.x).x;
        let element = header.z + index_below(header.w - header.z + 1u, bits);
        change_point(level, select(element, level, element == header.w), row);
    }
    count_work(1u);
}
