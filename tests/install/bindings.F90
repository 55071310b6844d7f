! Calls every routine of the Fortran module, and holds its constants to the options that they stand for.
#include <petsc/finclude/petscksp.h>
program bindings
  use petscksp
  use dhif
  implicit none

  ! The matrix is tridiag(-1, 2, -1): its determinant is n + 1, and its inverse's trace n(n + 2)/6.
  PetscInt, parameter :: n = 200
  PetscScalar, parameter :: one = 1
  ! A multiple of it by `turn` has a determinant with the argument `turned`.
#if defined(PETSC_USE_COMPLEX)
  PetscReal, parameter :: turned = 2
  PetscScalar, parameter :: turn = exp((0d0, 1d0)*turned/n)
#else
  PetscReal, parameter :: turned = 0
  PetscScalar, parameter :: turn = -1
#endif
  PetscErrorCode :: ierr
  Mat :: A

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(PCDHIFRegister(ierr))
  call assemble()
  call getters_return_what_was_set()
  call constants_match_the_options()
  call shell_gives_determinant_and_diagonal()
  call inverse_has_its_entries()
  call null_space_is_the_constant()
  call type_names_are_registered()
  PetscCallA(MatDestroy(A, ierr))
  PetscCallA(PetscFinalize(ierr))

contains

  subroutine expect(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (holds) return
    print '(2a)', 'wrong: ', what
    error stop 1
  end subroutine

  subroutine assemble()
    PetscInt :: i, first, last
    PetscCallA(MatCreate(PETSC_COMM_WORLD, A, ierr))
    PetscCallA(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, n, n, ierr))
    PetscCallA(MatSetUp(A, ierr))
    PetscCallA(MatGetOwnershipRange(A, first, last, ierr))
    do i = first, last - 1
      PetscCallA(MatSetValue(A, i, i, 2*one, INSERT_VALUES, ierr))
      if (i == 0) cycle
      PetscCallA(MatSetValue(A, i, i - 1, -one, INSERT_VALUES, ierr))
      PetscCallA(MatSetValue(A, i - 1, i, -one, INSERT_VALUES, ierr))
    end do
    PetscCallA(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY, ierr))
    PetscCallA(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY, ierr))
  end subroutine

  subroutine create(pc, type_name)
    PC :: pc
    character(*), intent(in) :: type_name
    PetscCallA(PCCreate(PETSC_COMM_WORLD, pc, ierr))
    PetscCallA(PCSetOperators(pc, A, A, ierr))
    PetscCallA(PCSetType(pc, type_name, ierr))
  end subroutine

  subroutine getters_return_what_was_set()
    PetscInt, parameter :: points = 27, solves = 12, threads = 2, rows = 777
    PetscInt :: count
    PetscReal :: x
    PetscEnum :: choice
    PetscBool :: flag
    character(40) :: path
    PC :: pc
    call create(pc, PCDHIF)
    PetscCallA(PCDHIFGetEstimateError(pc, flag, ierr))
    call expect(logical(.not. flag), 'the default of EstimateError')
    PetscCallA(PCDHIFGetAcceptInconsistent(pc, flag, ierr))
    call expect(logical(.not. flag), 'the default of AcceptInconsistent')

    PetscCallA(PCDHIFSetTolerance(pc, 0.125d0, ierr))
    PetscCallA(PCDHIFSetCompression(pc, PC_DHIF_COMPRESSION_ID, ierr))
    PetscCallA(PCDHIFSetPrecision(pc, PC_DHIF_PRECISION_SINGLE, ierr))
    PetscCallA(PCDHIFSetFactor(pc, PC_DHIF_FACTOR_LU, ierr))
    PetscCallA(PCDHIFSetSmoother(pc, PC_DHIF_SMOOTHER_SOR, ierr))
    PetscCallA(PCDHIFSetLeafSize(pc, points, ierr))
    PetscCallA(PCDHIFSetSolves(pc, solves, ierr))
    PetscCallA(PCDHIFSetThreads(pc, threads, ierr))
    PetscCallA(PCDHIFSetGroupRows(pc, rows, ierr))
    PetscCallA(PCDHIFSetMaxMemory(pc, 512d0, ierr))
    PetscCallA(PCDHIFSetEstimateError(pc, PETSC_TRUE, ierr))
    PetscCallA(PCDHIFSetAcceptInconsistent(pc, PETSC_TRUE, ierr))
    PetscCallA(PCDHIFSetReport(pc, 'a report.json   ', ierr))

    PetscCallA(PCDHIFGetTolerance(pc, x, ierr))
    call expect(x == 0.125d0, 'Tolerance')
    PetscCallA(PCDHIFGetCompression(pc, choice, ierr))
    call expect(choice == PC_DHIF_COMPRESSION_ID, 'Compression')
    PetscCallA(PCDHIFGetPrecision(pc, choice, ierr))
    call expect(choice == PC_DHIF_PRECISION_SINGLE, 'Precision')
    PetscCallA(PCDHIFGetFactor(pc, choice, ierr))
    call expect(choice == PC_DHIF_FACTOR_LU, 'Factor')
    PetscCallA(PCDHIFGetSmoother(pc, choice, ierr))
    call expect(choice == PC_DHIF_SMOOTHER_SOR, 'Smoother')
    count = -1 ! so that a getter that fills half of a 64-bit integer shows
    PetscCallA(PCDHIFGetLeafSize(pc, count, ierr))
    call expect(count == points, 'LeafSize')
    PetscCallA(PCDHIFGetSolves(pc, count, ierr))
    call expect(count == solves, 'Solves')
    PetscCallA(PCDHIFGetThreads(pc, count, ierr))
    call expect(count == threads, 'Threads')
    PetscCallA(PCDHIFGetGroupRows(pc, count, ierr))
    call expect(count == rows, 'GroupRows')
    PetscCallA(PCDHIFGetMaxMemory(pc, x, ierr))
    call expect(x == 512, 'MaxMemory')
    PetscCallA(PCDHIFGetEstimateError(pc, flag, ierr))
    call expect(logical(flag), 'EstimateError')
    PetscCallA(PCDHIFGetAcceptInconsistent(pc, flag, ierr))
    call expect(logical(flag), 'AcceptInconsistent')
    PetscCallA(PCDHIFGetReport(pc, path, ierr))
    call expect(path == 'a report.json', 'Report')

    call PCDHIFGetReport(pc, path(1:4), ierr)
    call expect(ierr == PETSC_ERR_ARG_SIZ, 'the error for a path that does not fit')
    PetscCallA(PCDHIFSetReport(pc, ' ', ierr))
    PetscCallA(PCDHIFGetReport(pc, path, ierr))
    call expect(path == '', 'a blank Report')
    PetscCallA(PCDestroy(pc, ierr))
  end subroutine

  subroutine expect_option(option, word, getter, constant)
    character(*), intent(in) :: option, word
    procedure(PCDHIFGetFactor) :: getter
    PetscEnum, intent(in) :: constant
    PetscEnum :: choice
    PC :: pc
    call create(pc, PCDHIF)
    PetscCallA(PetscOptionsSetValue(PETSC_NULL_OPTIONS, option, word, ierr))
    PetscCallA(PCSetFromOptions(pc, ierr))
    PetscCallA(PetscOptionsClearValue(PETSC_NULL_OPTIONS, option, ierr))
    PetscCallA(getter(pc, choice, ierr))
    call expect(choice == constant, option//' '//word)
    PetscCallA(PCDestroy(pc, ierr))
  end subroutine

  subroutine constants_match_the_options()
    call expect_option('-pc_dhif_compression', 'auto', PCDHIFGetCompression, PC_DHIF_COMPRESSION_AUTO)
    call expect_option('-pc_dhif_compression', 'energy', PCDHIFGetCompression, PC_DHIF_COMPRESSION_ENERGY)
    call expect_option('-pc_dhif_compression', 'scaled', PCDHIFGetCompression, PC_DHIF_COMPRESSION_SCALED)
    call expect_option('-pc_dhif_compression', 'id', PCDHIFGetCompression, PC_DHIF_COMPRESSION_ID)
    call expect_option('-pc_dhif_precision', 'auto', PCDHIFGetPrecision, PC_DHIF_PRECISION_AUTO)
    call expect_option('-pc_dhif_precision', 'single', PCDHIFGetPrecision, PC_DHIF_PRECISION_SINGLE)
    call expect_option('-pc_dhif_precision', 'double', PCDHIFGetPrecision, PC_DHIF_PRECISION_DOUBLE)
    call expect_option('-pc_dhif_factor', 'auto', PCDHIFGetFactor, PC_DHIF_FACTOR_AUTO)
    call expect_option('-pc_dhif_factor', 'cholesky', PCDHIFGetFactor, PC_DHIF_FACTOR_CHOLESKY)
    call expect_option('-pc_dhif_factor', 'lu', PCDHIFGetFactor, PC_DHIF_FACTOR_LU)
    call expect_option('-pc_dhif_smoother', 'auto', PCDHIFGetSmoother, PC_DHIF_SMOOTHER_AUTO)
    call expect_option('-pc_dhif_smoother', 'none', PCDHIFGetSmoother, PC_DHIF_SMOOTHER_NONE)
    call expect_option('-pc_dhif_smoother', 'chebyshev', PCDHIFGetSmoother, PC_DHIF_SMOOTHER_CHEBYSHEV)
    call expect_option('-pc_dhif_smoother', 'sor', PCDHIFGetSmoother, PC_DHIF_SMOOTHER_SOR)
  end subroutine

  subroutine shell_gives_determinant_and_diagonal()
    PetscReal :: log_abs, sign, angle
    PetscScalar :: trace
    Vec :: diagonal
    PC :: pc
    call create(pc, PCSHELL)
    PetscCallA(PCShellSetDHIF(pc, ierr))
    PetscCallA(PCDHIFSetTolerance(pc, 0d0, ierr))
    PetscCallA(PCSetUp(pc, ierr))
    PetscCallA(PCDHIFGetLogDeterminant(pc, log_abs, sign, ierr))
    call expect(abs(log_abs - log(n + one)) < 1d-10 .and. sign == 1, 'LogDeterminant')
    PetscCallA(MatCreateVecs(A, diagonal, PETSC_NULL_VEC, ierr))
    PetscCallA(PCDHIFGetInverseDiagonal(pc, diagonal, ierr))
    PetscCallA(VecSum(diagonal, trace, ierr))
    call expect(abs(6*trace/(n*(n + 2)) - 1) < 1d-10, 'InverseDiagonal')
    PetscCallA(MatScale(A, turn, ierr))
    PetscCallA(PCDHIFGetComplexLogDeterminant(pc, log_abs, angle, ierr))
    call expect(abs(log_abs - log(n + one)) < 1d-10 .and. abs(angle - turned) < 1d-10, 'ComplexLogDeterminant')
    PetscCallA(VecDestroy(diagonal, ierr))
    PetscCallA(PCDestroy(pc, ierr))
  end subroutine

  ! Counted from 1, the inverse has the modulus i(n + 1 - j)/(n + 1) at (i, j) and at (j, i), where i <= j.
  subroutine inverse_has_its_entries()
    PetscReal :: norm, squares
    Mat :: entries
    PC :: pc
    integer :: i
    call create(pc, PCDHIF)
    PetscCallA(MatDuplicate(A, MAT_COPY_VALUES, entries, ierr))
    PetscCallA(PCDHIFGetInverseEntries(pc, entries, ierr))
    PetscCallA(MatNorm(entries, NORM_FROBENIUS, norm, ierr))
    squares = sum([(dble(i*(n + 1 - i))**2 + 2*dble(i*(n - i))**2, i=1, n)])
    call expect(abs(norm*(n + 1)/sqrt(squares) - 1) < 1d-10, 'InverseEntries')
    PetscCallA(MatDestroy(entries, ierr))
    PetscCallA(PCDestroy(pc, ierr))
  end subroutine

  ! With its row sums taken from its diagonal, the matrix is a Neumann problem's.
  subroutine null_space_is_the_constant()
    MatNullSpace :: space
    PetscReal :: norm
    Mat :: neumann
    Vec :: ones, sums
    PC :: pc
    PetscCallA(MatDuplicate(A, MAT_COPY_VALUES, neumann, ierr))
    PetscCallA(MatCreateVecs(A, ones, sums, ierr))
    PetscCallA(VecSet(ones, -one, ierr))
    PetscCallA(MatMult(A, ones, sums, ierr))
    PetscCallA(MatDiagonalSet(neumann, sums, ADD_VALUES, ierr))
    call create(pc, PCDHIF)
    PetscCallA(PCSetOperators(pc, neumann, neumann, ierr))
    PetscCallA(PCDHIFCreateNullSpace(pc, space, ierr))
    PetscCallA(MatNullSpaceRemove(space, ones, ierr))
    PetscCallA(VecNorm(ones, NORM_2, norm, ierr))
    call expect(norm < 1d-8, 'NullSpace')
    PetscCallA(MatNullSpaceDestroy(space, ierr))
    PetscCallA(VecDestroy(ones, ierr))
    PetscCallA(VecDestroy(sums, ierr))
    PetscCallA(PCDestroy(pc, ierr))
    PetscCallA(MatDestroy(neumann, ierr))
  end subroutine

  ! PETSc raises an error for a name that it does not know.
  subroutine type_names_are_registered()
    KSP :: ksp
    PC :: pc
    PetscCallA(KSPCreate(PETSC_COMM_WORLD, ksp, ierr))
    PetscCallA(KSPSetType(ksp, KSPDHIFBLOCK, ierr))
    PetscCallA(KSPDestroy(ksp, ierr))
    call create(pc, PCCHOLESKY)
    PetscCallA(PCFactorSetMatSolverType(pc, MATSOLVERDHIF, ierr))
    PetscCallA(PCSetUp(pc, ierr))
    PetscCallA(PCDestroy(pc, ierr))
  end subroutine

end program bindings
