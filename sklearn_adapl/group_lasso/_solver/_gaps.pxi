# The duality gap of `GroupBlocks`.
#
# Primal: P = loss(X w + b) + ridge(w) + sum_g penalty_g(v_g), with w = sum_g v_g.
# Dual point: the residual, scaled by s <= 1 so that no group's dual norm exceeds alpha.
# With c minus the gradient of the loss and the ridge, the duality gap is
#
#     mismatch(s * residual) + (1 - s)^2 ridge(w) + sum_g penalty_g(v_g) - s c.w
#
# and the run ends when that is at most ``target``. Where scaling cannot work, as with
# unpenalised columns, ``projected_gap`` supplies the gap.


cdef double scaled_gap(GroupBlocks blocks) noexcept nogil:
    """Return the gap at the scaled residual; it is valid unless ``has_free``."""
    cdef Py_ssize_t group
    cdef double largest = blocks.penalty.alpha, scale
    blocks.has_free = False
    for group in range(blocks.n_blocks):
        largest = max(largest, blocks.selection.levels[group])
        if is_free(blocks.penalty, group) and not blocks.penalty.excluded[group]:
            blocks.has_free = True
    scale = blocks.penalty.alpha / largest if largest > 0 else 1
    return (
        blocks.point.loss.dual_gap(&blocks.point.loss.residual[0, 0], scale)
        + (1 - scale) * (1 - scale) * blocks.point.ridge_value
        + blocks.point.penalty_value()
        - scale * dot(
            blocks.point.n_outputs * blocks.point.design.n_columns,
            &blocks.point.coef[0, 0], &blocks.point.correlation[0, 0],
        )
    )


cdef double working_gap(GroupBlocks blocks) except? -1 nogil:
    """Estimate the gap that a survey would find if only the members existed."""
    cdef Py_ssize_t at
    cdef const Member* member
    cdef double* c = blocks.block_room.data
    cdef const double* x
    cdef double largest = blocks.penalty.alpha, value = 0, aligned = 0, scale, rest = 0
    for at in range(blocks.subproblem.n_members):
        member = &blocks.subproblem.members[at]
        if not blocks.selection.chosen[member.group]:
            continue
        x = blocks.subproblem.x + member.start
        blocks.subproblem.gradient(member, c)
        if is_free(blocks.penalty, member.group) or blocks.faint[member.group]:
            # These are projected, which leaves a gap of about the decrease on offer.
            rest += 10 * blocks.subproblem.minimise(member, c, c + member.length)
            continue
        largest = max(largest, blocks.penalty.level(member.group, c, member.length))
        value += blocks.penalty.value(member.group, x, member.length)
        aligned += dot(member.length, x, c)
    scale = blocks.penalty.alpha / largest if largest > 0 else 1
    return rest + max(value - scale * aligned, 0.0) + (1 - scale) * (1 - scale) * (
        blocks.point.loss.value + blocks.point.ridge_value
    )


cdef object mark_faint(GroupBlocks blocks):
    """Mark the groups whose penalty is faint beside the rounding of their gradient.

    Return that rounding for each, in units of alpha, and 0 for the others.
    """
    cdef Py_ssize_t at, group, j, slot
    cdef double squares, shift, weight
    if not blocks.careful:
        return None
    result = np.zeros(blocks.n_blocks)
    for at in range(blocks.point.n_admitted):
        group, squares = blocks.point.admitted[at], 0
        if is_free(blocks.penalty, group) or not is_active(blocks.point, group):
            blocks.faint[group] = False
            continue
        for j in range(blocks.point.sizes[group]):
            slot = blocks.point.slots[blocks.penalty.pointers[group] + j]
            shift = blocks.point.design.shift(blocks.point.slot_columns[slot])
            squares += blocks.subproblem.column_norms[slot] ** 2 + shift * shift
        weight = blocks.penalty.norm_weights[group] + blocks.penalty.l1_weights[group]
        level = ROUNDING * sqrt(squares * blocks.null_objective) / weight
        blocks.faint[group] = (
            level * blocks.state.objective > 1e-4 * blocks.target * blocks.penalty.alpha
        )
        result[group] = level * blocks.faint[group]
    return result
