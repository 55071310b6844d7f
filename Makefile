# make               build the library and the Fortran module
# make demo          install missing system packages, build, and solve a problem beside hypre
# make test          install missing system packages, and run the tests and the examples
#                    its parts are test-rust, test-examples, test-python, test-corpus (CASES names some) and test-checked
# make test-complex  run the tests for a complex PETSc, which take the place of `make test` there
# make install       install under PREFIX (with DESTDIR); `make uninstall` removes it
# make lint          check the format and the lints of every language
# make test-install  install from a git clone's `cargo package`, and by git URL, and use the result
# make bench, corpus, sizes, costs, paper, scaling, accuracy, compare, levels
#                    measure; ARGS goes to the script in benches/measurements/, and ARGS=--help explains it
# make kernels       time the dense kernels beside the BLAS, with each instruction set
#
# PETSc is the one under PETSC_DIR and PETSC_ARCH, else the one that pkg-config finds.

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
BUILD ?= build
CARGO ?= cargo
CARGO_TARGET_DIR ?= target
# The distribution's Python, which sees the distribution's petsc4py, NumPy and Matplotlib.
PYTHON ?= $(firstword $(wildcard /usr/bin/python3) python3)
CFLAGS ?= -O2
FFLAGS ?= -O2

VERSION := $(shell sed -n '/^version = /{s/.*"\(.*\)"/\1/p;q;}' Cargo.toml)
MAJOR := $(firstword $(subst ., ,$(VERSION)))

petsc = $(shell PETSC_DIR='$(PETSC_DIR)' PETSC_ARCH='$(PETSC_ARCH)' DHIF_PETSC_PC='$(DHIF_PETSC_PC)' \
                scripts/petsc-config $(1) 2>/dev/null)
PETSC_CFLAGS := $(strip $(call petsc,--cflags))
PETSC_INCLUDES := $(patsubst -I%,%,$(filter -I%,$(PETSC_CFLAGS)))
PETSC_LIBS := -Wl,-rpath,$(call petsc,--variable=libdir) $(strip $(call petsc,--libs))
MPICC := $(call petsc,--variable=ccompiler)
# Empty if PETSc has no Fortran bindings.
MPIFC := $(if $(wildcard $(PETSC_INCLUDES:=/petscksp.mod)),$(call petsc,--variable=fcompiler))
PETSC_FFLAGS := $(filter -ffree-line-length%,$(call petsc,--variable=fflags_extra))

# A changed variable makes cargo compile again, so the default compiler stays unnamed, as it is for `cargo build`.
ifneq ($(MPICC),mpicc)
export MPICC
endif
export MPIFC PETSC_FFLAGS PYTHON
export DHIF_BUILD := $(abspath $(BUILD))

.PHONY: all demo test test-rust test-checked test-examples test-python test-corpus test-complex test-install lint install uninstall clean FORCE
.DELETE_ON_ERROR:

# The library

LIBRARY := $(BUILD)/libdhif.so
FORTRAN := $(if $(MPIFC),$(BUILD)/libdhif_fortran.a)

all: $(LIBRARY) $(FORTRAN)

# Changes only when the build's configuration does, so that `sudo make install` needs no cargo.
$(BUILD)/configuration: FORCE
	@scripts/petsc-config --exists || { echo "Found no PETSc: set PETSC_DIR, or run scripts/setup." >&2; exit 1; }
	@mkdir -p $(@D)
	@now='$(PETSC_CFLAGS) $(PETSC_LIBS) $(call petsc,--modversion) $(DHIF_SCALAPACK)'; \
	    [ "$$now" = "$$(cat $@ 2>/dev/null)" ] || echo "$$now" >$@

$(LIBRARY): Cargo.toml Cargo.lock $(shell find build.rs src c_api -name '*.rs' -o -name '*.[ch]') $(BUILD)/configuration
	@scripts/check-rust
	$(CARGO) build --release
	install -m 755 $(CARGO_TARGET_DIR)/release/libdhif.so $@

# Static, so that a C program linked with the same flags takes nothing from it.
$(BUILD)/libdhif_fortran.a: c_api/dhif.F90 $(BUILD)/configuration
	cd $(BUILD) && $(MPIFC) $(FFLAGS) $(PETSC_FFLAGS) -fPIC $(PETSC_CFLAGS) -c $(abspath $<)
	$(AR) rcs $@ $(BUILD)/dhif.o

# Installation

lib = $(DESTDIR)$(LIBDIR)
include = $(DESTDIR)$(INCLUDEDIR)
FORTRAN_LIBS := $(if $(FORTRAN),-ldhif_fortran)
TEMPLATE_VARIABLES := PREFIX LIBDIR INCLUDEDIR VERSION MAJOR FORTRAN_LIBS PETSC_CFLAGS PETSC_INCLUDES PETSC_LIBS
fill = sed $(foreach name,$(TEMPLATE_VARIABLES),-e 's|@$(name)@|$($(name))|g') c_api/$(2).in >"$(1)/$(2)" && chmod 644 "$(1)/$(2)"

install: all
	$(if $(filter-out /%,$(LIBDIR) $(INCLUDEDIR)),$(error PREFIX must be an absolute path without spaces))
	install -d "$(lib)/pkgconfig" "$(lib)/cmake/dhif" "$(include)/dhif"
	install -m 755 $(LIBRARY) "$(lib)/libdhif.so.$(VERSION)"
	ln -sf libdhif.so.$(VERSION) "$(lib)/libdhif.so.$(MAJOR)"
	ln -sf libdhif.so.$(MAJOR) "$(lib)/libdhif.so"
	install -m 644 c_api/dhif.h "$(include)"
	install -m 644 c_api/dhif.F90 $(if $(FORTRAN),$(BUILD)/dhif.mod) "$(include)/dhif"
	$(if $(FORTRAN),install -m 644 $(FORTRAN) "$(lib)")
	@$(call fill,$(lib)/pkgconfig,dhif.pc)
	@$(call fill,$(lib)/cmake/dhif,dhif-config.cmake)
	@$(call fill,$(lib)/cmake/dhif,dhif-config-version.cmake)

uninstall:
	rm -f $(foreach file,libdhif.so libdhif.so.$(MAJOR) libdhif.so.$(VERSION) libdhif_fortran.a,"$(lib)/$(file)")
	rm -f "$(lib)/pkgconfig/dhif.pc" "$(include)/dhif.h"
	rm -rf "$(lib)/cmake/dhif" "$(include)/dhif"

# Programs, built as a user builds them: against an installation, with pkg-config's flags alone

STAGE := $(DHIF_BUILD)/stage
STAGED := $(STAGE)/lib/pkgconfig/dhif.pc
DHIF_FLAGS = $$(pkg-config --cflags --libs $(STAGED))
C_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(wildcard examples/c/*.c benches/drivers/*.c))
FORTRAN_PROGRAMS := $(if $(MPIFC),$(patsubst %.F90,$(BUILD)/%,$(wildcard examples/fortran/*.F90 tests/install/*.F90)))

$(STAGED): $(LIBRARY) $(FORTRAN) c_api/dhif.h $(wildcard c_api/*.in)
	@$(MAKE) -s install DESTDIR= PREFIX=$(STAGE) LIBDIR=$(STAGE)/lib INCLUDEDIR=$(STAGE)/include

$(C_PROGRAMS): $(BUILD)/%: %.c $(wildcard examples/c/*.h benches/drivers/*.h) c_api/dhif.h $(BUILD)/configuration | $(STAGED)
	@mkdir -p $(@D)
	$(MPICC) $(CFLAGS) $< -o $@ $(DHIF_FLAGS) -lm

COMPLEX_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/complex/*.c benches/drivers/complex/*.c))

$(COMPLEX_PROGRAMS): $(BUILD)/%: %.c $(wildcard tests/complex/*.h) c_api/dhif.h $(BUILD)/configuration | $(STAGED)
	@mkdir -p $(@D)
	$(MPICC) $(CFLAGS) -Wall -Wextra $(PETSC_INCLUDES:%=-isystem%) $< -o $@ $(DHIF_FLAGS) $(LAPACK) -lm

$(BUILD)/tests/complex/exact: LAPACK := -llapack

$(FORTRAN_PROGRAMS): $(BUILD)/%: %.F90 $(FORTRAN) | $(STAGED)
	@mkdir -p $(@D)
	$(MPIFC) $(FFLAGS) $(PETSC_FFLAGS) $< -o $@ $(DHIF_FLAGS)

# The set-up may install PETSc, so a second make reads its flags afterwards.

demo:
	@scripts/setup build
	@$(MAKE) --no-print-directory $(BUILD)/examples/c/high_contrast
	scripts/launch 2 $(BUILD)/examples/c/high_contrast $(ARGS)

test:
	@scripts/setup test
	@$(MAKE) --no-print-directory all
	@$(MAKE) --no-print-directory test-rust
	@$(MAKE) --no-print-directory test-examples
	@$(MAKE) --no-print-directory test-python
	@$(MAKE) --no-print-directory test-corpus
	@$(MAKE) --no-print-directory test-checked

test-rust:
	$(CARGO) test --release --test '*'
	$(CARGO) test --release --doc

# A second build, with the tests' hooks, overflow checks and debug assertions. It compiles no dependency again, and is not
# optimized: with the checks in the unrolled kernels, that would take minutes.
CHECKS := overflow-checks=true debug-assertions=true opt-level=0
CHECKED := --release --features test-hooks $(CHECKS:%=--config profile.release.package.dhif.%)

test-checked:
	$(CARGO) test $(CHECKED) --lib --test 'rust_*'
	$(CARGO) test $(CHECKED) --test petsc -- hooks:: checks::exact:: checks::operator::precisions

test-examples: $(C_PROGRAMS) $(FORTRAN_PROGRAMS)
	tests/install/examples

test-python: $(LIBRARY)
	tests/install/python
	PYTHONPATH=benches/measurements $(PYTHON) tests/python/benchmark.py

test-corpus: $(BUILD)/benches/drivers/load
	PYTHONPATH=benches/measurements $(PYTHON) tests/python/small_corpus.py $(CASES)

test-complex: $(STAGED) $(COMPLEX_PROGRAMS) $(filter %/bindings,$(FORTRAN_PROGRAMS))
	$(CARGO) test --release --test rust_api
	tests/complex/run

test-install:
	tests/install/packages

lint:
	@scripts/setup lint
	scripts/lint

# Measurements

MEASUREMENTS := bench corpus sizes costs paper scaling accuracy compare levels
.PHONY: $(MEASUREMENTS) kernels

$(MEASUREMENTS):
	@scripts/setup bench
	@$(MAKE) -s $(filter $(BUILD)/benches/%,$(C_PROGRAMS))
	@$(PYTHON) benches/measurements/$@.py $(ARGS)

# OpenBLAS is capped alike. A processor without AVX-512 gives the same table twice.
kernels:
	OPENBLAS_NUM_THREADS=1 $(CARGO) bench --bench kernels
	OPENBLAS_NUM_THREADS=1 DHIF_MAX_ISA=avx2 OPENBLAS_CORETYPE=Haswell $(CARGO) bench --bench kernels

clean:
	rm -rf $(BUILD)
	$(CARGO) clean
