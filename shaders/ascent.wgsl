// A step of each climber, as `src/backend/ascent.rs` takes it on the host: `surround`, the density,
// `rescale`, `bend`, `turn_axes`, `reach_out`, the density, and `advance`.
//
// The grid's second dimension runs over a climber's axes, coordinates or trials, so that no
// invocation has work that is quadratic in the dimension.

// The columns of `climbers`, in the order of `Climber::numbers`, after the log density's pair.
const PACE = 2u;
const STALLS = 3u;
const LOG_VOLUME = 4u;
const HEAVIEST = 5u;
const POINT = 6u;
const LAST_STEP = POINT + DIMENSION;
const SLOPE = LAST_STEP + DIMENSION;
const AXES = SLOPE + DIMENSION;

// The columns of `notes`, which last for one step.
const ACTIVE = 0u;
const STEADY = 1u;
const STRETCH = 2u;
const RISE = STRETCH + DIMENSION;
const TURN = RISE + DIMENSION;
const NEWTON = TURN + DIMENSION;

// The climber of this invocation.
var<private> climber: u32;

// Returns the place along the grid's second dimension.
fn take_climber(group: vec3<u32>, local: u32) -> u32 {
    let place = begin(group);
    climber = place.x * WORKGROUP + local;
    return place.y;
}

fn is_spare() -> bool {
    return climber >= launch.args.climbers.y;
}

fn own(column: u32) -> f32 {
    return load(launch.args.climbers, column, climber);
}

fn set_own(column: u32, value: f32) {
    store(launch.args.climbers, column, climber, value);
}

fn note(column: u32) -> f32 {
    return load(launch.args.notes, column, climber);
}

fn set_note(column: u32, value: f32) {
    store(launch.args.notes, column, climber, value);
}

fn entry_of(axis: u32, coordinate: u32) -> u32 {
    return AXES + axis * DIMENSION + coordinate;
}

fn row_of(trial: u32) -> u32 {
    return trial * launch.args.climbers.y + climber;
}

fn reach_along(coordinate: u32) -> f32 {
    return load(launch.args.reach, coordinate, 0u);
}

// Like is subtracted from like first, where the digits cancel exactly.
fn gain_at(tried: Tried, trial: u32) -> f32 {
    let value = load_pair(tried.values, row_of(trial));
    return select(NOTHING, opaque(value.x - own(0u)) + (value.y - own(1u)), value.x > NEGLIGIBLE);
}

fn spacing() -> f32 {
    return STEP * clamp(0.03 * sqrt(max(launch.args.best, own(0u)) - own(0u)), 1.0, 1e6);
}

@compute @workgroup_size(WORKGROUP)
fn surround(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let trial = take_climber(group, local);
    if is_spare() {
        return;
    }
    let side = select(spacing(), -spacing(), trial % 2u == 1u);
    for (var i = 0u; i < rolled(DIMENSION); i++) {
        let value = own(POINT + i) + side * own(entry_of(trial / 2u, i));
        store(launch.args.stencil.points, i, row_of(trial), value);
    }
    if trial == 0u {
        let is_diving = own(0u) + own(LOG_VOLUME) + DIVE < own(HEAVIEST);
        set_note(ACTIVE, f32((own(STALLS) < PATIENCE) & !is_diving));
    }
    count_work(1u);
}

@compute @workgroup_size(WORKGROUP)
fn rescale(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let axis = take_climber(group, local);
    if is_spare() {
        return;
    }
    if note(ACTIVE) != 0.0 {
        let gains = vec2(gain_at(launch.args.stencil, 2u * axis), gain_at(launch.args.stencil, 2u * axis + 1u));
        let is_open = min(gains.x, gains.y) > NOTHING;
        let sides = select(vec2(0.0), gains, is_open) / spacing();
        let curvature = abs(sides.x + sides.y) / spacing();
        let wanted = select(0.5, inverseSqrt(clamp(curvature, 1.0 / 9.0, 2500.0)), is_open);
        var span = 0.0;
        for (var i = 0u; i < rolled(DIMENSION); i++) {
            span = max(span, abs(own(entry_of(axis, i))) / reach_along(i));
        }
        let stretch = wanted / max(1.0, wanted * span);
        for (var i = 0u; i < rolled(DIMENSION); i++) {
            set_own(entry_of(axis, i), stretch * own(entry_of(axis, i)));
        }
        set_note(STRETCH + axis, stretch);
        set_note(RISE + axis, 0.5 * (sides.x - sides.y) * stretch);
        set_own(LAST_STEP + axis, own(LAST_STEP + axis) / stretch);
        set_own(SLOPE + axis, own(SLOPE + axis) * stretch);
    }
    count_work(1u);
}

// The sums of BFGS. Where there is to be no update, the last step becomes zero.
@compute @workgroup_size(WORKGROUP)
fn bend(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    _ = take_climber(group, local);
    if is_spare() {
        return;
    }
    if note(ACTIVE) != 0.0 {
        var is_steady = true;
        var log_volume = own(LOG_VOLUME);
        // step · change, step · step, change · change and step · slope
        var sums = vec4(0.0);
        for (var axis = 0u; axis < rolled(DIMENSION); axis++) {
            let stretch = note(STRETCH + axis);
            is_steady &= (stretch >= 0.5) & (stretch < 2.0);
            log_volume += log_positive(stretch);
            let last = own(LAST_STEP + axis);
            let change = own(SLOPE + axis) - note(RISE + axis);
            sums += vec4(last, last, change, last) * vec4(change, last, change, note(RISE + axis));
        }
        if is_steady {
            set_own(HEAVIEST, max(own(HEAVIEST), own(0u) + log_volume));
        }
        let is_bounded = is_finite(sums.x) & is_finite(sums.y) & is_finite(sums.z) & is_finite(sums.w);
        let turns = is_bounded & (sums.y > 1e-30) & (sums.x > 1e-30 + 1e-3 * sqrt(sums.y) * sqrt(sums.z));
        let roots = sqrt(select(vec2(1.0), sums.xy, turns));
        for (var axis = 0u; axis < rolled(DIMENSION); axis++) {
            let last = select(0.0, own(LAST_STEP + axis), turns);
            let change = select(0.0, own(SLOPE + axis) - note(RISE + axis), turns);
            let turn = (change / roots.x - last / roots.y) / roots.x;
            set_note(TURN + axis, turn);
            set_own(LAST_STEP + axis, last);
            set_own(SLOPE + axis, note(RISE + axis) - turn * select(0.0, sums.w, turns));
        }
        set_note(STEADY, f32(is_steady));
        set_own(LOG_VOLUME, log_volume + log_positive(roots.y / roots.x));
    }
    count_work(1u);
}

// One coordinate of all the axes, and of the Newton step.
@compute @workgroup_size(WORKGROUP)
fn turn_axes(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let i = take_climber(group, local);
    if is_spare() {
        return;
    }
    var newton = 0.0;
    if note(ACTIVE) != 0.0 {
        var moved = 0.0;
        for (var axis = 0u; axis < rolled(DIMENSION); axis++) {
            moved += own(entry_of(axis, i)) * own(LAST_STEP + axis);
        }
        for (var axis = 0u; axis < rolled(DIMENSION); axis++) {
            let entry = own(entry_of(axis, i)) - moved * note(TURN + axis);
            set_own(entry_of(axis, i), entry);
            newton += entry * own(SLOPE + axis);
        }
    }
    set_note(NEWTON + i, newton);
    count_work(1u);
}

// What the Newton step is multiplied by to stay within reach; zero if it has overflowed.
fn shortening() -> f32 {
    var span = 1.0;
    var is_bounded = true;
    for (var i = 0u; i < rolled(DIMENSION); i++) {
        let share = abs(note(NEWTON + i)) / reach_along(i);
        is_bounded &= is_finite(share);
        span = max(span, share);
    }
    return select(0.0, 1.0 / span, is_bounded);
}

@compute @workgroup_size(WORKGROUP)
fn reach_out(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let trial = take_climber(group, local);
    if is_spare() {
        return;
    }
    let factor = shortening() * load(launch.args.shares, trial, 0u);
    for (var i = 0u; i < rolled(DIMENSION); i++) {
        let change = select(0.0, factor * note(NEWTON + i), factor > 0.0);
        store(launch.args.line.points, i, row_of(trial), own(POINT + i) + change);
    }
    count_work(1u);
}

// The climber's highest trial. On the way it keeps any point that is the first to give NaN, or +inf.
fn highest(tried: Tried) -> u32 {
    var top = 0u;
    for (var trial = 0u; trial < tried.count; trial++) {
        top = select(top, trial, gain_at(tried, trial) >= gain_at(tried, top));
    }
    for (var kind = 0u; kind < 2u; kind++) {
        let mark = select(atomicLoad(&status.first_nan), atomicLoad(&status.first_infinite), kind == 1u);
        let row = ~mark - tried.first_serial;
        if (mark != 0u) & (row < tried.points.y) & (row % launch.args.climbers.y == climber) {
            for (var i = 0u; i < rolled(DIMENSION); i++) {
                store(launch.args.witnesses, i, kind, load(tried.points, i, row));
            }
        }
    }
    return top;
}

fn move_to(tried: Tried, trial: u32) {
    for (var i = 0u; i < rolled(DIMENSION); i++) {
        set_own(POINT + i, load(tried.points, i, row_of(trial)));
    }
    store_pair(launch.args.climbers, climber, load_pair(tried.values, row_of(trial)));
}

@compute @workgroup_size(WORKGROUP)
fn advance(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    _ = take_climber(group, local);
    if is_spare() {
        return;
    }
    let near = highest(launch.args.stencil);
    let far = highest(launch.args.line);
    if note(ACTIVE) != 0.0 {
        var gain = max(0.0, gain_at(launch.args.stencil, near));
        var factor = 0.0;
        if gain_at(launch.args.line, far) > gain {
            gain = gain_at(launch.args.line, far);
            factor = shortening() * load(launch.args.shares, far, 0u);
            move_to(launch.args.line, far);
        } else if gain > 0.0 {
            move_to(launch.args.stencil, near);
        }
        for (var axis = 0u; axis < rolled(DIMENSION); axis++) {
            set_own(LAST_STEP + axis, select(0.0, factor * own(SLOPE + axis), factor > 0.0));
        }
        let pace = 0.7 * own(PACE) + 0.3 * gain;
        let stalls = own(STALLS) + f32((note(STEADY) != 0.0) | (pace < 0.1 * STALL));
        set_own(PACE, pace);
        set_own(STALLS, select(0.0, stalls, gain < STALL));
    }
    count_work(1u);
}
