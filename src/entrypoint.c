// R looks for R_init_econode; calling into the Rust library from here keeps the linker from dropping it.

void R_init_econode_extendr(void *dll);
void register_extendr_panic_hook(void);

void R_init_econode(void *dll) {
  register_extendr_panic_hook();
  R_init_econode_extendr(dll);
}
