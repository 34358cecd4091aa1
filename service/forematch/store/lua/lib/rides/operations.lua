-- Finds the module for an operation on rides.
return function(code, operation)
  if code == OPERATION.BOOK then
    return require('rides/bookings').book(operation)
  elseif code == OPERATION.STEP then
    return require('rides/steps').take(operation)
  elseif code == OPERATION.OFFER or code == OPERATION.HAND_OVER then
    return require('rides/offers').make(operation)
  elseif code == OPERATION.TICK then
    return require('rides/ticks').tick()
  elseif code == OPERATION.FINISH_DUTY then
    return require('rides/ticks').finish_duty(operation)
  elseif code == OPERATION.NOTE_REASON then
    return require('rides/offers').note_reason(operation)
  elseif code == OPERATION.NOTE_ROAD_TIMES then
    return require('rides/offers').note_road_times(operation)
  elseif code == OPERATION.REVIEW then
    return require('rides/bookings').review(operation)
  elseif code == OPERATION.AMEND then
    return require('rides/bookings').amend(operation)
  elseif code == OPERATION.REARM then
    return require('rides/ticks').rearm(operation)
  elseif code == OPERATION.ORDER then
    return require('rides/orders').announce(operation)
  elseif code == OPERATION.REMEMBER_ORDERS then
    return require('rides/orders').remember(operation)
  end
  error('No operation has the code ' .. code)
end
