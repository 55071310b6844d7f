! dhif.h for Fortran, in PETSc's conventions: the same names, with the error code as the last argument.
! dhif.h describes each routine. An enumeration's value is a PetscEnum, and a blank path means no report.
#include <petsc/finclude/petscksp.h>
module dhif
  use, intrinsic :: iso_c_binding
  use petscksp
  implicit none
  private

  character(*), parameter, public :: PCDHIF = 'dhif', KSPDHIFBLOCK = 'dhifblock', MATSOLVERDHIF = 'dhif'
  PetscEnum, parameter, public :: PC_DHIF_COMPRESSION_AUTO = 0, PC_DHIF_COMPRESSION_ENERGY = 1, &
                                  PC_DHIF_COMPRESSION_SCALED = 2, PC_DHIF_COMPRESSION_ID = 3, &
                                  PC_DHIF_COMPRESSION_BLR = 4
  PetscEnum, parameter, public :: PC_DHIF_PRECISION_AUTO = 0, PC_DHIF_PRECISION_SINGLE = 1, PC_DHIF_PRECISION_DOUBLE = 2
  PetscEnum, parameter, public :: PC_DHIF_FACTOR_AUTO = 0, PC_DHIF_FACTOR_CHOLESKY = 1, PC_DHIF_FACTOR_LU = 2
  PetscEnum, parameter, public :: PC_DHIF_SMOOTHER_AUTO = 0, PC_DHIF_SMOOTHER_NONE = 1, &
                                  PC_DHIF_SMOOTHER_CHEBYSHEV = 2, PC_DHIF_SMOOTHER_SOR = 3

  public :: PCDHIFRegister, PCShellSetDHIF
  public :: PCDHIFGetLogDeterminant, PCDHIFGetComplexLogDeterminant, PCDHIFGetInverseDiagonal
  public :: PCDHIFGetInverseEntries, PCDHIFCreateNullSpace
  public :: PCDHIFSetTolerance, PCDHIFGetTolerance
  public :: PCDHIFSetCompression, PCDHIFGetCompression
  public :: PCDHIFSetPrecision, PCDHIFGetPrecision
  public :: PCDHIFSetFactor, PCDHIFGetFactor
  public :: PCDHIFSetSmoother, PCDHIFGetSmoother
  public :: PCDHIFSetLeafSize, PCDHIFGetLeafSize
  public :: PCDHIFSetSolves, PCDHIFGetSolves
  public :: PCDHIFSetThreads, PCDHIFGetThreads
  public :: PCDHIFSetGroupRows, PCDHIFGetGroupRows
  public :: PCDHIFSetMaxMemory, PCDHIFGetMaxMemory
  public :: PCDHIFSetEstimateError, PCDHIFGetEstimateError
  public :: PCDHIFSetAcceptInconsistent, PCDHIFGetAcceptInconsistent
  public :: PCDHIFSetReport, PCDHIFGetReport

  ! The kinds of C's PetscInt and PetscBool.
#if defined(PETSC_USE_64BIT_INDICES)
  integer, parameter :: c_petsc_int = c_int64_t
#else
  integer, parameter :: c_petsc_int = c_int32_t
#endif
#if PETSC_VERSION_MINOR >= 24
  integer, parameter :: c_petsc_bool = c_int8_t
#else
  integer, parameter :: c_petsc_bool = c_int
#endif

  ! The shapes of the C functions. An object is passed as its address, which is its Fortran type's one field.
  abstract interface
    integer(c_int) function set_real(handle, x) bind(C)
      import
      integer(c_intptr_t), value :: handle
      real(c_double), value :: x
    end function
    integer(c_int) function get_real(handle, x) bind(C)
      import
      integer(c_intptr_t), value :: handle
      real(c_double) :: x
    end function
    integer(c_int) function set_enum(handle, x) bind(C)
      import
      integer(c_intptr_t), value :: handle
      integer(c_int), value :: x
    end function
    integer(c_int) function get_enum(handle, x) bind(C)
      import
      integer(c_intptr_t), value :: handle
      integer(c_int) :: x
    end function
    integer(c_int) function set_int(handle, x) bind(C)
      import
      integer(c_intptr_t), value :: handle
      integer(c_petsc_int), value :: x
    end function
    integer(c_int) function get_int(handle, x) bind(C)
      import
      integer(c_intptr_t), value :: handle
      integer(c_petsc_int) :: x
    end function
    integer(c_int) function set_bool(handle, x) bind(C)
      import
      integer(c_intptr_t), value :: handle
      integer(c_petsc_bool), value :: x
    end function
    integer(c_int) function get_bool(handle, x) bind(C)
      import
      integer(c_intptr_t), value :: handle
      integer(c_petsc_bool) :: x
    end function
  end interface

  procedure(set_real), bind(C, name='PCDHIFSetTolerance') :: c_set_tolerance
  procedure(get_real), bind(C, name='PCDHIFGetTolerance') :: c_get_tolerance
  procedure(set_enum), bind(C, name='PCDHIFSetCompression') :: c_set_compression
  procedure(get_enum), bind(C, name='PCDHIFGetCompression') :: c_get_compression
  procedure(set_enum), bind(C, name='PCDHIFSetPrecision') :: c_set_precision
  procedure(get_enum), bind(C, name='PCDHIFGetPrecision') :: c_get_precision
  procedure(set_enum), bind(C, name='PCDHIFSetFactor') :: c_set_factor
  procedure(get_enum), bind(C, name='PCDHIFGetFactor') :: c_get_factor
  procedure(set_enum), bind(C, name='PCDHIFSetSmoother') :: c_set_smoother
  procedure(get_enum), bind(C, name='PCDHIFGetSmoother') :: c_get_smoother
  procedure(set_int), bind(C, name='PCDHIFSetLeafSize') :: c_set_leaf_size
  procedure(get_int), bind(C, name='PCDHIFGetLeafSize') :: c_get_leaf_size
  procedure(set_int), bind(C, name='PCDHIFSetSolves') :: c_set_solves
  procedure(get_int), bind(C, name='PCDHIFGetSolves') :: c_get_solves
  procedure(set_int), bind(C, name='PCDHIFSetThreads') :: c_set_threads
  procedure(get_int), bind(C, name='PCDHIFGetThreads') :: c_get_threads
  procedure(set_int), bind(C, name='PCDHIFSetGroupRows') :: c_set_group_rows
  procedure(get_int), bind(C, name='PCDHIFGetGroupRows') :: c_get_group_rows
  procedure(set_real), bind(C, name='PCDHIFSetMaxMemory') :: c_set_max_memory
  procedure(get_real), bind(C, name='PCDHIFGetMaxMemory') :: c_get_max_memory
  procedure(set_bool), bind(C, name='PCDHIFSetEstimateError') :: c_set_estimate_error
  procedure(get_bool), bind(C, name='PCDHIFGetEstimateError') :: c_get_estimate_error
  procedure(set_bool), bind(C, name='PCDHIFSetAcceptInconsistent') :: c_set_accept_inconsistent
  procedure(get_bool), bind(C, name='PCDHIFGetAcceptInconsistent') :: c_get_accept_inconsistent

  interface
    integer(c_int) function c_register() bind(C, name='PCDHIFRegister')
      import
    end function
    integer(c_int) function c_shell_set(handle) bind(C, name='PCShellSetDHIF')
      import
      integer(c_intptr_t), value :: handle
    end function
    integer(c_int) function c_set_report(handle, path) bind(C, name='PCDHIFSetReport')
      import
      integer(c_intptr_t), value :: handle
      type(c_ptr), value :: path
    end function
    integer(c_int) function c_get_report(handle, path) bind(C, name='PCDHIFGetReport')
      import
      integer(c_intptr_t), value :: handle
      type(c_ptr) :: path
    end function
    integer(c_int) function c_get_log_determinant(handle, log_abs, sign) bind(C, name='PCDHIFGetLogDeterminant')
      import
      integer(c_intptr_t), value :: handle
      real(c_double) :: log_abs, sign
    end function
    integer(c_int) function c_get_complex_log_determinant(handle, log_abs, angle) &
      bind(C, name='PCDHIFGetComplexLogDeterminant')
      import
      integer(c_intptr_t), value :: handle
      real(c_double) :: log_abs, angle
    end function
    integer(c_int) function c_get_inverse_diagonal(handle, diagonal) bind(C, name='PCDHIFGetInverseDiagonal')
      import
      integer(c_intptr_t), value :: handle, diagonal
    end function
    integer(c_int) function c_get_inverse_entries(handle, entries) bind(C, name='PCDHIFGetInverseEntries')
      import
      integer(c_intptr_t), value :: handle, entries
    end function
    integer(c_int) function c_create_null_space(handle, space) bind(C, name='PCDHIFCreateNullSpace')
      import
      integer(c_intptr_t), value :: handle
      integer(c_intptr_t) :: space
    end function
    integer(c_size_t) function c_strlen(text) bind(C, name='strlen')
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  subroutine PCDHIFRegister(ierr)
    PetscErrorCode, intent(out) :: ierr
    ierr = c_register()
  end subroutine

  subroutine PCShellSetDHIF(pc, ierr)
    PC, intent(in) :: pc
    PetscErrorCode, intent(out) :: ierr
    ierr = c_shell_set(pc%v)
  end subroutine

  subroutine PCDHIFSetTolerance(pc, tol, ierr)
    PC, intent(in) :: pc
    PetscReal, intent(in) :: tol
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_tolerance(pc%v, tol)
  end subroutine

  subroutine PCDHIFGetTolerance(pc, tol, ierr)
    PC, intent(in) :: pc
    PetscReal, intent(out) :: tol
    PetscErrorCode, intent(out) :: ierr
    ierr = c_get_tolerance(pc%v, tol)
  end subroutine

  subroutine PCDHIFSetCompression(pc, compression, ierr)
    PC, intent(in) :: pc
    PetscEnum, intent(in) :: compression
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_compression(pc%v, compression)
  end subroutine

  subroutine PCDHIFGetCompression(pc, compression, ierr)
    PC, intent(in) :: pc
    PetscEnum, intent(out) :: compression
    PetscErrorCode, intent(out) :: ierr
    ierr = c_get_compression(pc%v, compression)
  end subroutine

  subroutine PCDHIFSetPrecision(pc, stored, ierr)
    PC, intent(in) :: pc
    PetscEnum, intent(in) :: stored
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_precision(pc%v, stored)
  end subroutine

  subroutine PCDHIFGetPrecision(pc, stored, ierr)
    PC, intent(in) :: pc
    PetscEnum, intent(out) :: stored
    PetscErrorCode, intent(out) :: ierr
    ierr = c_get_precision(pc%v, stored)
  end subroutine

  subroutine PCDHIFSetFactor(pc, factor, ierr)
    PC, intent(in) :: pc
    PetscEnum, intent(in) :: factor
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_factor(pc%v, factor)
  end subroutine

  subroutine PCDHIFGetFactor(pc, factor, ierr)
    PC, intent(in) :: pc
    PetscEnum, intent(out) :: factor
    PetscErrorCode, intent(out) :: ierr
    ierr = c_get_factor(pc%v, factor)
  end subroutine

  subroutine PCDHIFSetSmoother(pc, smoother, ierr)
    PC, intent(in) :: pc
    PetscEnum, intent(in) :: smoother
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_smoother(pc%v, smoother)
  end subroutine

  subroutine PCDHIFGetSmoother(pc, smoother, ierr)
    PC, intent(in) :: pc
    PetscEnum, intent(out) :: smoother
    PetscErrorCode, intent(out) :: ierr
    ierr = c_get_smoother(pc%v, smoother)
  end subroutine

  subroutine PCDHIFSetLeafSize(pc, points, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(in) :: points
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_leaf_size(pc%v, points)
  end subroutine

  subroutine PCDHIFGetLeafSize(pc, points, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(out) :: points
    PetscErrorCode, intent(out) :: ierr
    ierr = c_get_leaf_size(pc%v, points)
  end subroutine

  subroutine PCDHIFSetSolves(pc, solves, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(in) :: solves
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_solves(pc%v, solves)
  end subroutine

  subroutine PCDHIFGetSolves(pc, solves, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(out) :: solves
    PetscErrorCode, intent(out) :: ierr
    ierr = c_get_solves(pc%v, solves)
  end subroutine

  subroutine PCDHIFSetThreads(pc, threads, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(in) :: threads
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_threads(pc%v, threads)
  end subroutine

  subroutine PCDHIFGetThreads(pc, threads, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(out) :: threads
    PetscErrorCode, intent(out) :: ierr
    ierr = c_get_threads(pc%v, threads)
  end subroutine

  subroutine PCDHIFSetGroupRows(pc, rows, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(in) :: rows
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_group_rows(pc%v, rows)
  end subroutine

  subroutine PCDHIFGetGroupRows(pc, rows, ierr)
    PC, intent(in) :: pc
    PetscInt, intent(out) :: rows
    PetscErrorCode, intent(out) :: ierr
    ierr = c_get_group_rows(pc%v, rows)
  end subroutine

  subroutine PCDHIFSetMaxMemory(pc, megabytes, ierr)
    PC, intent(in) :: pc
    PetscReal, intent(in) :: megabytes
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_max_memory(pc%v, megabytes)
  end subroutine

  subroutine PCDHIFGetMaxMemory(pc, megabytes, ierr)
    PC, intent(in) :: pc
    PetscReal, intent(out) :: megabytes
    PetscErrorCode, intent(out) :: ierr
    ierr = c_get_max_memory(pc%v, megabytes)
  end subroutine

  subroutine PCDHIFSetEstimateError(pc, estimate, ierr)
    PC, intent(in) :: pc
    PetscBool, intent(in) :: estimate
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_estimate_error(pc%v, merge(1_c_petsc_bool, 0_c_petsc_bool, estimate))
  end subroutine

  subroutine PCDHIFGetEstimateError(pc, estimate, ierr)
    PC, intent(in) :: pc
    PetscBool, intent(out) :: estimate
    PetscErrorCode, intent(out) :: ierr
    integer(c_petsc_bool) :: flag
    flag = 0
    ierr = c_get_estimate_error(pc%v, flag)
    estimate = flag /= 0
  end subroutine

  subroutine PCDHIFSetAcceptInconsistent(pc, accept, ierr)
    PC, intent(in) :: pc
    PetscBool, intent(in) :: accept
    PetscErrorCode, intent(out) :: ierr
    ierr = c_set_accept_inconsistent(pc%v, merge(1_c_petsc_bool, 0_c_petsc_bool, accept))
  end subroutine

  subroutine PCDHIFGetAcceptInconsistent(pc, accept, ierr)
    PC, intent(in) :: pc
    PetscBool, intent(out) :: accept
    PetscErrorCode, intent(out) :: ierr
    integer(c_petsc_bool) :: flag
    flag = 0
    ierr = c_get_accept_inconsistent(pc%v, flag)
    accept = flag /= 0
  end subroutine

  subroutine PCDHIFSetReport(pc, path, ierr)
    PC, intent(in) :: pc
    character(*), intent(in) :: path
    PetscErrorCode, intent(out) :: ierr
    character(kind=c_char), target :: text(len_trim(path) + 1)
    text = transfer(trim(path)//c_null_char, text)
    ierr = c_set_report(pc%v, merge(c_loc(text), c_null_ptr, len_trim(path) > 0))
  end subroutine

  ! A path longer than the argument is cut, and the error is PETSC_ERR_ARG_SIZ.
  subroutine PCDHIFGetReport(pc, path, ierr)
    PC, intent(in) :: pc
    character(*), intent(out) :: path
    PetscErrorCode, intent(out) :: ierr
    type(c_ptr) :: address
    character(kind=c_char), pointer :: text(:)
    integer :: i
    path = ''
    ierr = c_get_report(pc%v, address)
    if (ierr /= 0) return
    if (.not. c_associated(address)) return
    call c_f_pointer(address, text, [c_strlen(address)])
    do i = 1, min(size(text), len(path))
      path(i:i) = text(i)
    end do
    if (size(text) > len(path)) ierr = PETSC_ERR_ARG_SIZ
  end subroutine

  subroutine PCDHIFGetLogDeterminant(pc, log_abs, sign, ierr)
    PC, intent(in) :: pc
    PetscReal, intent(out) :: log_abs, sign
    PetscErrorCode, intent(out) :: ierr
    ierr = c_get_log_determinant(pc%v, log_abs, sign)
  end subroutine

  subroutine PCDHIFGetComplexLogDeterminant(pc, log_abs, angle, ierr)
    PC, intent(in) :: pc
    PetscReal, intent(out) :: log_abs, angle
    PetscErrorCode, intent(out) :: ierr
    ierr = c_get_complex_log_determinant(pc%v, log_abs, angle)
  end subroutine

  subroutine PCDHIFGetInverseDiagonal(pc, diagonal, ierr)
    PC, intent(in) :: pc
    Vec, intent(in) :: diagonal
    PetscErrorCode, intent(out) :: ierr
    ierr = c_get_inverse_diagonal(pc%v, diagonal%v)
  end subroutine

  subroutine PCDHIFGetInverseEntries(pc, entries, ierr)
    PC, intent(in) :: pc
    Mat, intent(in) :: entries
    PetscErrorCode, intent(out) :: ierr
    ierr = c_get_inverse_entries(pc%v, entries%v)
  end subroutine

  subroutine PCDHIFCreateNullSpace(pc, space, ierr)
    PC, intent(in) :: pc
    MatNullSpace, intent(out) :: space
    PetscErrorCode, intent(out) :: ierr
    integer(c_intptr_t) :: address
    address = 0
    ierr = c_create_null_space(pc%v, address)
    space%v = address
  end subroutine

end module dhif
