// What every kernel shares: its bindings, its place in the grid, and the count of its work.
//
// The host writes `DIMENSION`, `WORKGROUP` and the structs `Grid`, `Status` and `Args` above this.

// The first word of a table in `state`, and its number of rows. Tables are stored by column, so
// that neighbouring invocations touch neighbouring words.
alias Table = vec2<u32>;

struct Launch {
    grid: Grid,
    @align(16) args: Args,
}

@group(0) @binding(0) var<uniform> launch: Launch;
@group(0) @binding(1) var<storage, read_write> state: array<u32>;
@group(0) @binding(2) var<storage, read_write> status: Status;
@group(0) @binding(3) var<storage, read> program_data: array<u32>;
@group(0) @binding(4) var<storage, read> guide_data: array<vec4<u32>>;

// Zero, but the compiler cannot know it. Every entry point calls `begin` to set it.
var<private> hidden_zero: u32;

// Returns the place of the workgroup in the whole grid, of which a dispatch may be only a slice.
fn begin(group: vec3<u32>) -> vec2<u32> {
    hidden_zero = launch.grid.zero;
    return group.xy + vec2(launch.grid.first_group, launch.grid.first_lane);
}

// A loop's length, hidden unless it is short. Unrolling a loop that mostly reads memory gains
// nothing, and takes some drivers seconds.
fn rolled(length: u32) -> u32 {
    return select(length, length + hidden_zero, length > 2u);
}

// Adds to the count that the host checks. A driver that has cut loops short ends this one early
// too, so that the count comes out wrong.
fn count_work(items: u32) {
    var passes = 0u;
    for (var i = 1u; i < 4u + hidden_zero; i *= 2u) {
        passes += 1u;
    }
    atomicAdd(&status.work, items * (passes - 1u));
}

fn load_word(table: Table, column: u32, row: u32) -> u32 {
    return state[table.x + column * table.y + row];
}

fn store_word(table: Table, column: u32, row: u32, word: u32) {
    state[table.x + column * table.y + row] = word;
}

fn load(table: Table, column: u32, row: u32) -> f32 {
    return bitcast<f32>(load_word(table, column, row));
}

fn store(table: Table, column: u32, row: u32, value: f32) {
    store_word(table, column, row, bitcast<u32>(value));
}
