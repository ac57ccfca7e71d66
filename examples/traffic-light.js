// Cars wait for an Event. The light turns green when three of them stand at it, and red when they have crossed.
import { Barrier, Event, spawn } from 'treadle';

const green = new Event();
const lineUp = new Barrier(4);
// The action runs before any party goes on, so no car comes round again to a light that is still green.
const crossed = new Barrier(4, { action: turnRed });
const LAPS = 2;

function turnRed() {
  green.clear();
  console.log('red');
}

function drive(name) {
  for (let lap = 0; lap < LAPS; lap++) {
    console.log(`${name} stops`);
    lineUp.wait();
    green.wait();
    console.log(`${name} crosses`);
    crossed.wait();
  }
}

turnRed();
const cars = ['bus', 'taxi', 'van'].map((name) => spawn(drive, name));
for (let lap = 0; lap < LAPS; lap++) {
  lineUp.wait();
  console.log('green');
  green.set();
  crossed.wait();
}
for (const car of cars) car.join();
