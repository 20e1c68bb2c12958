// What the generated `potential` reads, and the screening of what it returns.

fn setting(index: u32) -> f32 {
    return load(launch.args.settings, index, 0u);
}

fn data_word(index: u32) -> u32 {
    return program_data[index];
}

fn data(index: u32) -> f32 {
    return bitcast<f32>(data_word(index));
}

// The anomalies that this invocation has met. The first of each kind is kept as the complement of
// its serial number, so that zero means none and a maximum finds the same one in any order.
var<private> nan_count: u32;
var<private> first_nan: u32;
var<private> first_infinite: u32;

// Notes NaN and +inf, and returns `NOTHING` for them and for -inf.
fn screen(value: f32, serial: u32) -> f32 {
    let nan = is_nan(value);
    nan_count += u32(nan);
    first_nan = max(first_nan, select(0u, ~serial, nan));
    let infinite = is_infinite(value) & !has_sign_bit(value);
    first_infinite = max(first_infinite, select(0u, ~serial, infinite));
    return select(NOTHING, value, is_finite(value));
}

fn report_anomalies() {
    if (first_nan | first_infinite) != 0u {
        atomicAdd(&status.nan_count, nan_count);
        atomicMax(&status.first_nan, first_nan);
        atomicMax(&status.first_infinite, first_infinite);
    }
}
