// The guide's mixture: its components and its density.
//
// Vectors are held four coordinates at a time, padded with zeros, and matrices in 4 × 4 blocks.
// That loads faster, and takes a sixteenth of the loop passes.

const QUADS = (DIMENSION + 3u) / 4u;
const TRIANGLE_BLOCKS = QUADS * (QUADS + 1u) / 2u;

// The independent streams that a particle has at each step.
const CHOICE_STREAM = 0u;
const GAMMA_STREAM = 1u;
const NOISE_STREAM = 2u;
const ACCEPTANCE_STREAM = 3u;
const COPY_STREAM = 4u;

// Long private arrays compile and run slowly, so past the host's `HELD_QUADS` a vector that is to
// be multiplied stays in the state.
const HOLDS_VECTORS = QUADS <= HELD_QUADS;

var<private> operand: array<vec4<f32>, HELD_QUADS>;
var<private> operand_table: Table;
var<private> operand_row: u32;

fn guide_quad(at: u32) -> vec4<f32> {
    return bitcast<vec4<f32>>(guide_data[at]);
}

// An entry of the list of words that starts at quad `list`.
fn guide_word(list: u32, index: u32) -> u32 {
    return guide_data[list + index / 4u][index % 4u];
}

fn copy_row(source: Table, into: Table, row: u32, columns: u32) {
    for (var column = 0u; column < rolled(columns); column++) {
        store_word(into, column, row, load_word(source, column, row));
    }
}

fn opaque_quad(quad: vec4<f32>) -> vec4<f32> {
    return bitcast<vec4<f32>>(bitcast<vec4<u32>>(quad) + vec4(hidden_zero));
}

fn is_angle(axis: u32) -> bool {
    return guide_word(launch.args.mixture.periodic, axis) != 0u;
}

fn are_angles(quad: u32) -> vec4<bool> {
    return guide_data[launch.args.mixture.periodic + quad] != vec4(0u);
}

// The angle from -1 to 1 that is a whole number of turns away.
fn wrap(angle: f32) -> f32 {
    return angle - 2.0 * floor(0.5 * angle + 0.5);
}

// Wraps those of the four coordinates that are angles.
fn wrap_quad(quad: u32, values: vec4<f32>) -> vec4<f32> {
    return select(values, values - 2.0 * floor(0.5 * values + 0.5), are_angles(quad));
}

fn load_quad(table: Table, quad: u32, row: u32) -> vec4<f32> {
    let first = 4u * quad;
    var value = vec4(load(table, first, row), 0.0, 0.0, 0.0);
    if first + 1u < DIMENSION {
        value.y = load(table, first + 1u, row);
    }
    if first + 2u < DIMENSION {
        value.z = load(table, first + 2u, row);
    }
    if first + 3u < DIMENSION {
        value.w = load(table, first + 3u, row);
    }
    return value;
}

fn store_quad(table: Table, quad: u32, row: u32, value: vec4<f32>) {
    let first = 4u * quad;
    store(table, first, row, value.x);
    if first + 1u < DIMENSION {
        store(table, first + 1u, row, value.y);
    }
    if first + 2u < DIMENSION {
        store(table, first + 2u, row, value.z);
    }
    if first + 3u < DIMENSION {
        store(table, first + 3u, row, value.w);
    }
}

// Makes a row of a table the operand of the products that follow.
fn take_operand(table: Table, row: u32) {
    operand_table = table;
    operand_row = row;
    if HOLDS_VECTORS {
        for (var quad = 0u; quad < rolled(QUADS); quad++) {
            operand[quad] = load_quad(table, quad, row);
        }
    }
}

// Sets part of an operand that no table holds.
fn set_operand(quad: u32, row: u32, value: vec4<f32>) {
    if HOLDS_VECTORS {
        operand[quad] = value;
    } else {
        operand_table = launch.args.scratch;
        operand_row = row;
        store_quad(operand_table, quad, row, value);
    }
}

fn operand_quad(quad: u32) -> vec4<f32> {
    if HOLDS_VECTORS {
        return operand[quad];
    }
    return load_quad(operand_table, quad, operand_row);
}

// The product of the operand with a row of `blocks` blocks, each stored as its four columns. If
// `centred`, the mean of `component` is taken from the operand first.
fn matrix_row(start: u32, blocks: u32, centred: bool, component: u32) -> vec4<f32> {
    var sum = vec4(0.0);
    for (var block = 0u; block < blocks; block++) {
        let at = start + 4u * block;
        var factors = operand_quad(block);
        if centred {
            factors = offset_from(component, block, factors);
        }
        sum += guide_quad(at) * factors.x;
        if DIMENSION > 1u {
            sum += guide_quad(at + 1u) * factors.y;
        }
        if DIMENSION > 2u {
            sum += guide_quad(at + 2u) * factors.z;
        }
        if DIMENSION > 3u {
            sum += guide_quad(at + 3u) * factors.w;
        }
    }
    return sum;
}

// Four coordinates of the product of the operand with one component's lower triangular matrix.
fn triangle_row(matrices: u32, component: u32, quad: u32, centred: bool) -> vec4<f32> {
    let block = component * TRIANGLE_BLOCKS + quad * (quad + 1u) / 2u;
    return matrix_row(matrices + 4u * block, quad + 1u, centred, component);
}

fn mean_of(component: u32, quad: u32) -> vec4<f32> {
    return guide_quad(launch.args.mixture.means + component * QUADS + quad);
}

fn offset_from(component: u32, quad: u32, position: vec4<f32>) -> vec4<f32> {
    return opaque_quad(wrap_quad(quad, position - mean_of(component, quad)));
}

fn log_height_of(component: u32) -> f32 {
    return guide_quad(launch.args.mixture.heights + component).x;
}

// (ν + d) / 2
fn tail_power() -> f32 {
    return 0.5 * (launch.args.mixture.freedom + f32(DIMENSION));
}

fn counter_of(row: u32, stream: u32) -> vec3<u32> {
    return vec3(launch.args.first_particle + row, launch.args.number, stream);
}

fn random_block(row: u32, stream: u32, block: u32) -> vec4<u32> {
    return random_bits(launch.args.key, vec4(counter_of(row, stream), block));
}

// Uniform on 0 to `count` - 1.
fn index_below(count: u32, bits: u32) -> u32 {
    return min(u32(uniform_from(bits) * f32(count)), count - 1u);
}

// Makes the proposal count as having zero density.
fn bar(row: u32) {
    store_word(launch.args.barred, 0u, row, 1u);
}

// log q at the proposed position, from the terms that `weigh` left.
fn total_of_terms(row: u32) -> f32 {
    var fold = logsumexp_start();
    for (var component = 0u; component < launch.args.mixture.components; component++) {
        fold = logsumexp_step(fold, load(launch.args.proposed.terms, component, row));
    }
    return logsumexp_end(fold);
}

// Each component's term of log q at each proposed position. An invocation takes `span` of them.
@compute @workgroup_size(WORKGROUP)
fn weigh(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let place = begin(group);
    let row = place.x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let mixture = launch.args.mixture;
    take_operand(launch.args.proposed.positions, row);
    let end = min((place.y + 1u) * mixture.span, mixture.components);
    for (var component = place.y * mixture.span; component < end; component++) {
        var squares = 0.0;
        for (var quad = 0u; quad < rolled(QUADS); quad++) {
            let whitened = triangle_row(mixture.whiteners, component, quad, true);
            squares += dot(whitened, whitened);
        }
        // A distance past f32's range still leaves a finite term.
        let excess = select(LARGEST, squares, is_finite(squares)) / mixture.freedom;
        let term = log_height_of(component) - tail_power() * op_log1p(excess);
        store(launch.args.proposed.terms, component, row, term);
    }
    count_work(1u);
}
