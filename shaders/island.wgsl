// Systematic resampling of an island, and the sample of it that the host is shown.
//
// A particle is a row: its point, its log density as a pair, the reference's, and its ancestor. The
// weights are added up along strands of neighbouring rows, and then over the strands, always in one order.

const LOG_DENSITY = DIMENSION;
const LOG_REFERENCE = DIMENSION + 2u;

// The columns of `strands`: its highest log ratio, its weight, and the weight up to its end.
const TOP = 0u;
const WEIGHT = 1u;
const END = 2u;

fn log_ratio_of(row: u32) -> Pair {
    let source = launch.args.source;
    let log_density = Pair(load(source, LOG_DENSITY, row), load(source, LOG_DENSITY + 1u, row));
    return pair_subtract(log_density, Pair(load(source, LOG_REFERENCE, row), 0.0));
}

fn end_of_strand(strand: u32) -> u32 {
    return min((strand + 1u) * STRAND, launch.args.source.y);
}

fn highest_log_ratio() -> f32 {
    var top = NOTHING;
    for (var strand = 0u; strand < launch.args.strands.y; strand++) {
        top = max(top, load(launch.args.strands, TOP, strand));
    }
    return top;
}

@compute @workgroup_size(WORKGROUP)
fn find_tops(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let strand = begin(group).x * WORKGROUP + local;
    if strand >= launch.args.strands.y {
        return;
    }
    var top = NOTHING;
    for (var row = strand * STRAND; row < end_of_strand(strand); row++) {
        top = max(top, log_ratio_of(row).x);
    }
    store(launch.args.strands, TOP, strand, top);
    count_work(1u);
}

// Each row gets the weight of its strand as far as itself.
@compute @workgroup_size(WORKGROUP)
fn add_weights(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let strand = begin(group).x * WORKGROUP + local;
    if strand >= launch.args.strands.y {
        return;
    }
    let top = Pair(highest_log_ratio(), 0.0);
    var sum = 0.0;
    for (var row = strand * STRAND; row < end_of_strand(strand); row++) {
        let gap = pair_subtract(log_ratio_of(row), top).x;
        // A pair may lie a little above the top, which is one f32.
        let weight = exp(clamp(launch.args.rise * gap, -120.0, 60.0));
        sum += select(0.0, weight, is_finite(gap));
        store(launch.args.running, 0u, row, sum);
    }
    store(launch.args.strands, WEIGHT, strand, sum);
    count_work(1u);
}

// One invocation does it all.
@compute @workgroup_size(WORKGROUP)
fn join_strands(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    if begin(group).x * WORKGROUP + local > 0u {
        return;
    }
    var sum = 0.0;
    for (var strand = 0u; strand < launch.args.strands.y; strand++) {
        sum += load(launch.args.strands, WEIGHT, strand);
        store(launch.args.strands, END, strand, sum);
    }
    store(launch.args.summary, 0u, 0u, highest_log_ratio());
    store(launch.args.summary, 1u, 0u, sum);
    count_work(1u);
}

// The first of these rows of a rising column that is above `level`. The level is kept under the last
// of them, so that rounding picks no row without weight.
fn first_above(table: Table, column: u32, start: u32, end: u32, level: f32) -> u32 {
    let bar = min(level, 0.9999998 * load(table, column, end - 1u));
    var low = start;
    var high = end - 1u;
    while low < high {
        let middle = (low + high) / 2u;
        let is_above = load(table, column, middle) > bar;
        low = select(middle + 1u, low, is_above);
        high = select(high, middle, is_above);
    }
    return low;
}

fn take_row(origin: u32, row: u32) {
    for (var column = 0u; column < launch.args.columns; column++) {
        store_word(launch.args.into, column, row, load_word(launch.args.source, column, origin));
    }
}

@compute @workgroup_size(WORKGROUP)
fn pick(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    let args = launch.args;
    if row >= args.into.y {
        return;
    }
    let level = (f32(row) + args.offset) * (load(args.summary, 1u, 0u) / f32(args.into.y));
    let strand = first_above(args.strands, END, 0u, args.strands.y, level);
    let before = select(0.0, load(args.strands, END, max(strand, 1u) - 1u), strand > 0u);
    let rest = max(opaque(level - before), 0.0);
    take_row(first_above(args.running, 0u, strand * STRAND, end_of_strand(strand), rest), row);
    count_work(1u);
}

@compute @workgroup_size(WORKGROUP)
fn show(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.into.y {
        return;
    }
    take_row(row * launch.args.stride, row);
    count_work(1u);
}
