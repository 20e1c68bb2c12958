//! The `zodmc` command.

use std::env;
use std::process::ExitCode;

fn main() -> ExitCode {
    // Outside a desktop session, Mesa's layer for ordering adapters prints a Wayland error. Unless
    // the user has asked for an order, zodmc's own ranking is enough.
    let needing_the_layer = ["XDG_RUNTIME_DIR", "MESA_VK_DEVICE_SELECT", "DRI_PRIME"];
    if cfg!(target_os = "linux") && needing_the_layer.iter().all(|name| env::var_os(name).is_none())
    {
        // SAFETY: no other thread exists yet.
        unsafe { env::set_var("NODEVICE_SELECT", "1") };
    }
    zodmc::cli::main(env::args_os()).into()
}
